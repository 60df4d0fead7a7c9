"""Samples by coarse cell, whose products with the hats make a node's modes."""

import numpy as np

from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.space.cells.projection import CellGalerkin
from dolfinx_slgfem.space.patches.cost import SURPLUS, sampled_bytes
from dolfinx_slgfem.space.sampled.basis import SampledBasis
from dolfinx_slgfem.space.sampled.modes import Directions, principal_directions
from dolfinx_slgfem.space.sampled.samples import WEIGHED, Batch

__all__ = ["HatSamples"]

_FIRST_CUT = {2: 0.19, 3: 0.27}  # the cut's tolerance over the error asked for, by dimension


class HatSamples:
    """The `Samples` of a subdivided mesh, for sources of `degree`."""

    surplus = SURPLUS

    def __init__(self, problem: LatticeProblem, degree: int) -> None:
        self._operator = operator = problem.operator
        self._layout = layout = problem.layout
        self._degree = degree
        self._motions = len(operator.equation.motions)
        self.num_nodes = len(layout.coarse.nodes)
        self.first_cut = _FIRST_CUT[layout.dim]
        # (motions + kept, cells, points): the first axis is the one that can grow in place.
        self._kept = (operator.matrix.soft_motions() * ~operator.fixed).take(layout.dofs, axis=1)

    @property
    def count(self) -> int:
        return len(self._kept) - self._motions

    def keep(self, batch: Batch) -> None:
        """In place, unless a view of the samples is still alive."""
        first = len(self._kept)
        shape = (first + batch.solutions.shape[1], *self._layout.dofs.shape)
        try:
            self._kept.resize(shape)
        except ValueError:
            self._kept = np.resize(self._kept, shape)
        for row, dofs in enumerate(self._layout.dofs):
            self._kept[first:, row] = batch.solutions[dofs].T

    def bytes(self, samples: int, num_modes: int | None) -> float:
        return sampled_bytes(self._layout, samples, num_modes, self._degree)

    def weighted_squares(self) -> float:
        last = self._kept[-WEIGHED:]
        diagonal = self._operator.matrix.diagonal[self._layout.dofs]
        return float(np.einsum("cp,scp,scp->", diagonal, last, last))

    def directions(self, nodes: Integers, tolerance: float, count: int | None = None) -> Directions:
        return principal_directions(self._operator, self._by_cell(count), nodes, tolerance)

    def cut_error(self, spectra: dict[int, Floats], cut: Cut) -> float:
        return np.inf  # the hats overlap, and no bound is sharp enough

    def space(self, cut: Cut, count: int | None = None) -> tuple[CellGalerkin, dict[int, Floats]]:
        layout = self._layout
        found = self.directions(np.arange(self.num_nodes), cut.tolerance or 0, count)
        counts = np.array([cut.count(values) for values in found.spectra])
        groups = list(layout.coarse.cells[layout.cells])
        weights = found.weights[..., : counts.max()].copy()
        basis = SampledBasis(layout, counts, groups, self._by_cell(count), weights)
        return CellGalerkin(self._operator, basis), dict(enumerate(found.spectra))

    def _by_cell(self, count: int | None) -> Floats:
        """(cells, motions + count, points): the motions at the free nodes, and the samples."""
        return self._kept[: self._motions + (count or self.count)].swapaxes(0, 1)
