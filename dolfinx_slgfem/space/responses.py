"""Coarse sources in, probe values out, with no work on the fine mesh for any one source."""

import numpy as np
import scipy.sparse
from dolfinx import fem

from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.fine import FineProblem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.basis import Basis
from dolfinx_slgfem.space.coarse import CoarseSolver

__all__ = ["CoarseSources", "respond"]

_BLOCK = 256  # coarse solves at a time


class CoarseSources:
    """The reduced loads of the coarse DG space of `degree`. All methods are collective."""

    def __init__(self, problem: FineProblem, basis: Basis, degree: int) -> None:
        layout, self._loads = basis.layout, problem.loads
        sources = SourceForm(layout.comm, layout.coarse, degree)
        self._points, count = sources.points, sources.count * layout.components
        self._to_basis = np.linalg.inv(sources.tabulate(self._points))
        rows = [np.zeros(0, dtype=int), *(np.tile(c, count) for c in basis.columns)]
        loads = self._loads.polynomials(sources)
        data = [(load.T @ basis.block(row)).ravel() for row, load in enumerate(loads)]
        ends = np.repeat([len(columns) for columns in basis.columns], count).cumsum()
        # (dimension, this rank's cells × sources)
        self.matrix = scipy.sparse.csc_array(
            (np.concatenate([[], *data]), np.concatenate(rows), np.append(0, ends).astype(int)),
            shape=(basis.dimension, len(ends)),
        )

    def coefficients(self, space: fem.FunctionSpace, dofs: Floats) -> Floats:
        """(this rank's cells × sources, n): the functions with `dofs` (dofs, n), in our basis."""
        values = self._to_basis @ self._loads.coarse_values(space, dofs, self._points)
        return values.reshape(-1, dofs.shape[1])


def respond(
    solver: CoarseSolver, probes: scipy.sparse.csr_array, loads: scipy.sparse.csc_array, f: Floats
) -> Floats:
    """(sources, points): `probes` A⁻¹ `loads` f, each summed over the ranks. Collective.

    A is symmetric, so it solves for the probes where they are fewer than the sources.
    """
    total = solver.comm.allreduce
    result = np.empty((f.shape[1], probes.shape[0]))
    for first in range(0, min(result.shape), _BLOCK):
        part = slice(first, first + _BLOCK)
        if probes.shape[0] < f.shape[1]:
            result[:, part] = f.T @ (loads.T @ solver.solve_whole(total(probes[part].T.toarray())))
        else:
            result[part] = (probes @ solver.solve_whole(total(loads @ f[:, part]))).T
    return total(result)
