"""Exact solves on every star: the smoother of the preconditioner.

Their sum is the additive Schwarz method (Toselli and Widlund, "Domain decomposition methods").
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from dolfinx_slgfem.condensation.cell import CondensedCell, condense
from dolfinx_slgfem.condensation.interior import Interior
from dolfinx_slgfem.condensation.skeleton import held_places, join
from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.local.problems import halo_assembler
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["StarSolver"]


@dataclass(frozen=True, eq=False)
class _Star:
    unknowns: Integers  # its skeleton's free nodes, among those of the halo
    factor: Floats  # the packed Cholesky factor of the skeleton's Schur complement

    def solve(self, loads: Floats) -> Floats:
        """The values at its `unknowns`, for condensed `loads` on the halo's skeleton."""
        return lapack.dpptrs(len(self.unknowns), self.factor, loads[self.unknowns], lower=1)[0]


class StarSolver:
    """A_z⁻¹ r_z for each node z, with zero values on the star's rim. All methods are collective.

    The stars share their cells' interior factors, so that solving on all of them takes one
    forward and one backward substitution a cell.
    """

    def __init__(self, operator: Operator) -> None:
        self._layout = layout = operator.layout
        self._closure = operator.closure
        coarse = layout.coarse
        stars = [coarse.stars[node] for node in layout.nodes]
        self._halo, assembler = halo_assembler(operator, [layout.cells, *stars])
        cells = self._halo.cells
        boundary = layout.unknowns.boundary
        self._boundaries = layout.dofs[:, boundary]
        fine = layout.unknowns.spread(layout.fine_nodes(cells))[:, boundary]
        # (halo cells, boundary points): the numbers of the skeleton's unknowns
        self._skeleton = np.unique(fine, return_inverse=True)[1].reshape(fine.shape)
        self._interiors: list[Interior] = []  # of this rank's cells
        self._stars: list[_Star] = []

        # A star is factored as soon as its last cell is, so that few Schur complements are alive.
        condensed = {}
        own = layout.entity_owners == layout.comm.rank
        uses = own[coarse.cells].sum(axis=1)
        with together(layout.comm), factoring(), layout.threads(small=True):
            for cell in progress(cells.tolist(), "stars", layout.comm):
                condensed[cell] = condense(assembler, cell, assembler.stiffness(cell))
                if layout.cell_owners[cell] == layout.comm.rank:
                    self._interiors.append(condensed[cell].interior)
                for node in coarse.cells[cell].tolist():
                    star = coarse.stars[node]
                    if star[-1] == cell and own[node]:
                        self._add_star(star, [condensed[c] for c in star.tolist()])
                        uses[star] -= 1
                        for done in star[uses[star] == 0].tolist():
                            del condensed[done]
                if uses[cell] == 0:
                    condensed.pop(cell, None)

    def _add_star(self, star: Integers, cells: list[CondensedCell]) -> None:
        coarse = self._layout.coarse
        pins = None
        if self._closure is not None and np.isin(self._closure.cells, star).all():
            pins = self._closure.pins
        held = held_places(coarse, coarse.rim(star), pins)
        front = join(coarse.valence, [cell.piece for cell in cells], held)
        if front.enclosed.size == 0:
            return
        unknowns = np.empty(len(front.enclosed) + 1, dtype=np.intp)  # the last stands for the held
        numbers = np.empty(len(self._layout.unknowns.points), dtype=np.intp)  # by lattice point
        for row, cell, places in zip(self._halo.rows(star), cells, front.places, strict=True):
            numbers[self._layout.unknowns.boundary] = self._skeleton[row]
            unknowns[places] = numbers[cell.points]
        packed = lapack.dtrttp(front.cholesky(), uplo="L")[0]
        self._stars.append(_Star(unknowns[:-1], packed))

    def solve(self, residual: Floats) -> Floats:
        """The vector Σ_z A_z⁻¹ r_z."""
        layout = self._layout
        x = residual.copy()
        x[layout.num_owned :] = 0
        with layout.threads(small=True):
            for interior, dofs in zip(self._interiors, layout.dofs, strict=True):
                interior.forward(x[:, None], dofs)
            skeleton = self._solve_skeleton(layout.complete(x)[self._boundaries])
            x *= layout.coarse.cells.shape[1]  # an interior lies in the star of each vertex
            x[self._boundaries] = skeleton
            for interior, dofs in zip(self._interiors, layout.dofs, strict=True):
                interior.backward(x[:, None], dofs)
        return x

    def _solve_skeleton(self, condensed: Floats) -> Floats:
        """(cells, boundary points): the sum of the stars' solutions for these `condensed` loads."""
        loads = np.zeros(self._skeleton.max(initial=-1) + 1)
        loads[self._skeleton] = self._halo.fetch(condensed)
        total = np.zeros_like(loads)
        for star in self._stars:
            total[star.unknowns] += star.solve(loads)
        return self._halo.add_up(total[self._skeleton])
