"""Exact solves on every star: the smoother of the preconditioner."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from dolfinx_slgfem.local.condensed import boundary_keys
from dolfinx_slgfem.local.interior import eliminate_interior
from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.local.skeleton import KEY_BITS
from dolfinx_slgfem.local.sweep import halo_assembler
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["StarSolver"]


@dataclass(frozen=True, eq=False)
class _Star:
    rows: Integers  # of its cells in the halo
    unknowns: Integers  # its skeleton's free nodes, among those of the halo
    factor: Floats  # the packed Cholesky factor of the skeleton's Schur complement


class StarSolver:
    """A_z⁻¹ r_z for each node z, with zero values on the star's rim. All methods are collective.

    The stars share their cells' interior factors, so that solving on all of them takes one
    forward and one backward sweep a cell.
    """

    def __init__(self, operator: Operator) -> None:
        self._layout = layout = operator.layout
        coarse, lattice = layout.coarse, layout.unknowns
        self._halo, assembler = halo_assembler(operator, [coarse.stars[z] for z in layout.nodes])
        cells = self._halo.cells
        _, skeleton = np.unique(
            lattice.spread(layout.fine_nodes(cells))[:, lattice.boundary], return_inverse=True
        )
        self._skeleton = skeleton.reshape(len(cells), len(lattice.boundary))
        self._interiors, self._stars = [], {}
        self._stars_of_cell = np.isin(coarse.cells[cells], layout.nodes).sum(axis=1)

        # A star is factored as soon as its last cell is, so that few Schur complements are alive.
        condensed, uses, closure = {}, self._stars_of_cell.copy(), operator.closure
        with together(layout.comm), factoring(), layout.threads(small=True):
            for row, cell in enumerate(progress(cells.tolist(), "stars", layout.comm)):
                interior, schur = eliminate_interior(lattice, assembler.stiffness(cell))
                self._interiors.append(interior)
                condensed[row] = schur, *boundary_keys(assembler, cell)
                for node in coarse.cells[cell].tolist():
                    star = coarse.stars[node]
                    if star[-1] == cell and layout.entity_owners[node] == layout.comm.rank:
                        rows, pins = self._halo.rows(star), np.zeros(0, dtype=int)
                        if closure is not None and np.isin(closure.cells, star).all():
                            pins = closure.pins @ [1 << KEY_BITS, 1]
                        self._stars[node] = self._factor(rows, condensed, coarse.rim(star), pins)
                        uses[rows] -= 1
                        for done in rows[uses[rows] == 0]:
                            del condensed[done]

    def _factor(self, rows: Integers, condensed: dict, held: Integers, pins: Integers) -> _Star:
        blocks = []
        for row in rows:
            schur, keys, points = condensed[row]
            points = points[~np.isin(keys >> KEY_BITS, held, kind="table") & ~np.isin(keys, pins)]
            blocks.append((self._skeleton[row, points], schur[np.ix_(points, points)]))
        unknowns = np.unique(np.concatenate([numbers for numbers, _ in blocks]))
        matrix = np.zeros((len(unknowns),) * 2)
        for numbers, block in blocks:
            matrix[np.ix_(*[unknowns.searchsorted(numbers)] * 2)] += block
        factor = np.linalg.cholesky(matrix)
        return _Star(rows, unknowns, factor[np.tri(len(unknowns), dtype=bool)])

    def solve(self, residual: Floats) -> Floats:
        """The vector Σ_z A_z⁻¹ r_z."""
        layout, boundary = self._layout, self._layout.unknowns.boundary
        values, skeleton = self._condense(residual)
        total = np.zeros_like(skeleton)
        for star in self._stars.values():
            total[star.unknowns] += _solve(star, skeleton)
        values *= self._stars_of_cell[:, None]
        values[:, boundary] = total[self._skeleton]
        with layout.threads(small=True):
            for interior, x in zip(self._interiors, values, strict=True):
                interior.backward(x[:, None])
        return layout.join(self._halo.add_up(values)).x.array

    def _condense(self, residual: Floats) -> tuple[Floats, Floats]:
        """The forward sweeps (halo cells, points), and the condensed residual on the skeleton."""
        values = self._halo.fetch(self._layout.split(residual))
        with self._layout.threads(small=True):
            for interior, x in zip(self._interiors, values, strict=True):
                interior.forward(x[:, None])
        on_boundary = values[:, self._layout.unknowns.boundary].ravel()
        return values, np.bincount(self._skeleton.ravel(), on_boundary).astype(float)


def _solve(star: _Star, skeleton: Floats) -> Floats:
    loads = skeleton[star.unknowns]
    return lapack.dpptrs(len(loads), star.factor, loads)[0] if len(loads) else loads
