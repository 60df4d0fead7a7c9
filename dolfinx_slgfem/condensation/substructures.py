"""A factorization of the whole fine matrix, made of the cells' interiors and their skeleton.

In 2D, nine tenths of the unknowns lie inside coarse cells, which all have one pattern. So MUMPS
need analyse and factor only what is left on the cells' boundaries.
"""

import numpy as np
from petsc4py import PETSc

from dolfinx_slgfem.condensation.interior import Interior, eliminate_interior
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.solvers.direct import FINE_PREFIX, QAMD, DirectSolver
from dolfinx_slgfem.solvers.exchange import Exchange, row_starts

__all__ = ["Substructures", "suits_substructures"]

_MANY_UNKNOWNS = 50_000
_POINTS = 200, 20_000  # in a cell
_ROUNDED_UP = 1 + 2 * np.finfo(float).eps  # keeps a well-conducting island definite


def suits_substructures(operator: Operator) -> bool:
    """Whether `Substructures` are faster than MUMPS on the whole matrix."""
    layout = operator.layout
    points = layout.dofs.shape[1]
    large = points * len(layout.coarse.cells) >= _MANY_UNKNOWNS
    return layout.lattice.dim == 2 and large and _POINTS[0] <= points <= _POINTS[1]


class Substructures:
    """Solves with the matrix of `operator.free`. All methods are collective."""

    def __init__(self, operator: Operator) -> None:
        self._layout = layout = operator.layout
        comm = layout.comm
        held = operator.free.held
        boundaries = layout.dofs[:, layout.unknowns.boundary]

        # The skeleton's unknowns are numbered as the fine ones are: the owned, then the ghosts.
        on_skeleton = np.zeros(len(held), dtype=bool)
        on_skeleton[boundaries] = True
        dofs = np.flatnonzero(on_skeleton)
        self._owned = dofs[dofs < layout.num_owned]
        self._ghosts = dofs[dofs >= layout.num_owned]
        n = len(self._owned)
        starts = row_starts(comm, n)
        numbers = layout.add_up(self._owned, starts[comm.rank] + np.arange(n)).astype(PETSc.IntType)
        self._exchange = Exchange(comm, starts, numbers[self._ghosts])

        widths = layout.add_up(boundaries, boundaries.shape[1])[self._owned]
        room = tuple(widths.clip(max=most).astype(numbers.dtype) for most in (n, starts[-1] - n))
        matrix = PETSc.Mat().createAIJ(((n, None),) * 2, nnz=room, comm=comm)
        # A rank without rows would not set this by itself, and the assembly would then hang.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        self._interiors: list[Interior] = []
        with together(comm), layout.threads(small=True):
            for row in progress(range(len(boundaries)), "factoring", comm):
                stiffness = operator.matrix.cells[row]
                stiffness = stiffness._replace(data=_holding(*stiffness, held[layout.dofs[row]]))
                interior, schur = eliminate_interior(layout.unknowns, stiffness)
                self._interiors.append(interior)
                places = numbers[boundaries[row]]
                order = places.argsort()  # PETSc merges sorted rows
                matrix.setValues(places[order], places[order], schur[order][:, order], addv=True)
        matrix.assemble()
        self._skeleton = DirectSolver(matrix, FINE_PREFIX, QAMD)
        matrix.destroy()

    def solve(self, loads: Floats) -> Floats:
        """The solutions for `loads` (owned dofs, n), which are zero where the system is held."""
        layout = self._layout
        x = np.zeros((len(layout.global_dofs), loads.shape[1]))
        x[: len(loads)] = loads
        with layout.threads(small=True):
            for interior, dofs in zip(self._interiors, layout.dofs, strict=True):
                interior.forward(x, dofs)
        condensed = x[self._owned]
        self._exchange.add(x[self._ghosts], condensed)
        skeleton = self._skeleton.solve(condensed)
        x[self._owned] = skeleton
        x[self._ghosts] = self._exchange.fetch(skeleton)
        with layout.threads(small=True):
            for interior, dofs in zip(self._interiors, layout.dofs, strict=True):
                interior.backward(x, dofs)
        return x[: len(loads)]


@compiled
def _holding(indptr: Integers, indices: Integers, data: Floats, held: Mask) -> Floats:
    """The entries with the identity where `held`, and the diagonal rounded up as MUMPS gets it."""
    result = np.empty_like(data)
    for p in range(len(held)):
        for e in range(indptr[p], indptr[p + 1]):
            if indices[e] == p:
                result[e] = 1.0 if held[p] else data[e] * _ROUNDED_UP
            else:
                result[e] = 0.0 if held[p] or held[indices[e]] else data[e]
    return result
