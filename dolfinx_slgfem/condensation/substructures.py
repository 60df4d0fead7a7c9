"""A factorization of the whole fine matrix, made of the cells' interiors and their skeleton.

In 2D, nine tenths of the unknowns lie inside coarse cells, which all have one pattern. So the
matrix needs no analysis, and what is left on the cells' boundaries is a sum of dense terms.
"""

import numpy as np

from dolfinx_slgfem.condensation.frontal import FrontalFactor, Term
from dolfinx_slgfem.condensation.interior import Interior, eliminate_interior, panel_size
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["Substructures", "suits_substructures"]

_MANY_UNKNOWNS = 50_000
_POINTS = 200, 20_000  # in a cell
_ROUNDED_UP = 1 + 2 * np.finfo(float).eps  # keeps a well-conducting island definite


def suits_substructures(operator: Operator) -> bool:
    """Whether `Substructures` are faster than a sparse factorization of the whole matrix."""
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
        self._interiors: list[Interior] = []
        terms = []
        # Fresh memory comes faster in one large piece.
        panels = np.empty((len(boundaries), panel_size(layout.unknowns)))
        with together(comm), layout.threads(small=True):
            for row in progress(range(len(boundaries)), "factoring", comm):
                stiffness = operator.matrix.cells[row]
                stiffness = stiffness._replace(data=_holding(*stiffness, held[layout.dofs[row]]))
                interior, schur = eliminate_interior(layout.unknowns, stiffness, panels[row])
                self._interiors.append(interior)
                terms.append(Term(boundaries[row], boundaries[row], schur))
        is_shared = layout.complete(np.ones(len(held))) > 1
        names = np.where(is_shared, layout.global_dofs, -1)
        boxes = layout.coarse.boxes
        centres = boxes[layout.cells].mean(axis=1) / (boxes[:, 1] - boxes[:, 0]).mean(axis=0)
        with layout.threads():
            self._skeleton = FrontalFactor(comm, terms, centres, names)

    def solve(self, loads: Floats) -> Floats:
        """The solutions for `loads` (owned dofs, n), which are zero where the system is held."""
        layout = self._layout
        x = np.zeros((len(layout.global_dofs), loads.shape[1]))
        x[: len(loads)] = loads
        with layout.threads(small=True):
            for interior, dofs in zip(self._interiors, layout.dofs, strict=True):
                interior.forward(x, dofs)
            self._skeleton.solve(x)
            for interior, dofs in zip(self._interiors, layout.dofs, strict=True):
                interior.backward(x, dofs)
        return x[: len(loads)]


@compiled
def _holding(indptr: Integers, indices: Integers, data: Floats, held: Mask) -> Floats:
    """The entries with the identity where `held`, and the diagonal rounded up."""
    result = np.empty_like(data)
    for p in range(len(held)):
        for e in range(indptr[p], indptr[p + 1]):
            if indices[e] == p:
                result[e] = 1.0 if held[p] else data[e] * _ROUNDED_UP
            else:
                result[e] = 0.0 if held[p] or held[indices[e]] else data[e]
    return result
