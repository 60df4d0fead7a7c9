"""Coarse sources in, probe values out, with no work on the fine mesh for any one source."""

from collections import defaultdict

import numpy as np
import scipy.sparse
from dolfinx import fem

from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.discretization import Probes
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.cells.basis import CellBasis
from dolfinx_slgfem.space.cells.projection import CellGalerkin

__all__ = ["CoarseResponses"]

_BLOCK = 256  # coarse solves at a time


class CoarseResponses:
    """Answers sources that are functions on the coarse mesh. All methods are collective."""

    def __init__(self, problem: LatticeProblem, galerkin: CellGalerkin) -> None:
        self._problem = problem
        self._galerkin = galerkin
        self._loads: dict[int, _CoarseLoads] = {}  # by degree

    def answer(self, sources: list[tuple[fem.FunctionSpace, Floats]], probes: Probes) -> Floats:
        """(sources, points, *shape): the values for the functions with these spaces and dofs."""
        places = defaultdict(list)
        for place, (space, _) in enumerate(sources):
            places[id(space)].append(place)
        values = np.empty((len(sources), *probes.shape))
        rows = self._galerkin.basis.at(probes)
        for alike in places.values():
            space, _ = sources[alike[0]]
            dofs = np.column_stack([sources[place][1] for place in alike])
            values[alike] = self._in_space(space, dofs, rows).reshape(len(alike), *probes.shape)
        return values

    def _in_space(
        self, space: fem.FunctionSpace, dofs: Floats, probes: scipy.sparse.csr_array
    ) -> Floats:
        """(sources, points): `probes` A⁻¹ times the loads of the functions with `dofs` (dofs, n).

        A is symmetric, so it solves for the probes where they are fewer than the sources.
        """
        layout = self._problem.layout
        total = layout.comm.allreduce
        solver = self._galerkin.solver
        degree = space.ufl_element().degree
        with layout.threads():
            if degree not in self._loads:
                self._loads[degree] = _CoarseLoads(self._problem, self._galerkin.basis, degree)
            loads = self._loads[degree].matrix
            f = self._loads[degree].coefficients(space, dofs)
            result = np.empty((f.shape[1], probes.shape[0]))
            for first in range(0, min(result.shape), _BLOCK):
                part = slice(first, first + _BLOCK)
                if probes.shape[0] < f.shape[1]:
                    duals = solver.solve(total(probes[part].T.toarray()))
                    result[:, part] = f.T @ (loads.T @ duals)
                else:
                    result[part] = (probes @ solver.solve(total(loads @ f[:, part]))).T
        return total(result)


class _CoarseLoads:
    """The reduced loads of the coarse DG space of `degree`. All methods are collective."""

    def __init__(self, problem: LatticeProblem, basis: CellBasis, degree: int) -> None:
        layout = basis.layout
        sources = SourceForm(layout.comm, layout.coarse, degree)
        count = sources.count * layout.components
        self._loads = problem.loads
        self._points = sources.points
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
