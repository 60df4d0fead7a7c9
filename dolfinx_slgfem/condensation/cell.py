"""A coarse cell, condensed onto its boundary.

A cell's sources are unknowns that are never eliminated: with loads F, the matrix is
[[K, −F], [−Fᵀ, 0]]. Its Schur complement carries the condensed loads along, and once all nodes
are gone, what is left is minus the snapshots' Gram matrix FᵀK⁻¹F.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.condensation.interior import Interior, eliminate_interior
from dolfinx_slgfem.condensation.skeleton import KEY_BITS, Piece
from dolfinx_slgfem.condensation.tree import Tree
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["CondensedCell", "condense"]


@dataclass(frozen=True, eq=False)
class CondensedCell:
    """A cell's factored interior, and what it adds to a skeleton."""

    stiffness: Stiffness
    interior: Interior
    piece: Piece
    points: Integers  # the lattice point of each of the piece's unknowns that is no source
    inner_loads: Floats  # (points, sources): L⁻¹ of the sources' loads, zero on the boundary

    @cached_property
    def matrix(self) -> csr_array:
        """The `stiffness`, for products."""
        indptr, indices, data = self.stiffness
        return csr_array((data, indices, indptr), (len(indptr) - 1,) * 2)

    def extend(self, values: Floats, out: Floats) -> None:
        """Write to `out` (points, columns) the solutions with these `values` on the piece."""
        np.dot(self.inner_loads, values[len(self.points) :], out=out)
        out[self.points] = values[: len(self.points)]
        self.interior.backward(out)


def condense(
    assembler: CellAssembler, cell: int, stiffness: Stiffness, loads: Floats | None = None
) -> CondensedCell:
    """Condense a cell with this `stiffness`, and with sources that have `loads` (points, sources).

    Its Dirichlet nodes drop out. The `stiffness` must be the identity at the nodes inside voids.
    """
    unknowns = assembler.form.unknowns
    interior, schur = eliminate_interior(unknowns, stiffness)
    keys, rows = _boundary_keys(assembler, cell)
    points = unknowns.boundary[rows]
    schur = schur.take(rows, axis=0).take(rows, axis=1)
    touching = np.ones(len(keys))

    loads = np.empty((len(unknowns.points), 0)) if loads is None else np.array(loads, order="C")
    if loads.size:
        condensed = interior.forward(loads)[points]
        loads[unknowns.boundary] = 0
        n, count = condensed.shape
        bordered = np.zeros((n + count, n + count))
        bordered[:n, :n] = schur
        bordered[:n, n:] = -condensed
        bordered[n:, n:] = -loads.T @ loads
        schur = bordered
        # The sources are places in the cell's own entity, which is numbered after its boundary's.
        first = int(assembler.coarse.entities[cell, -1]) << KEY_BITS
        keys = np.append(keys, first + np.arange(count))
        touching = np.append(touching, np.zeros(count))
    piece = Piece(keys, touching, schur, Tree(frozenset([cell])))
    return CondensedCell(stiffness, interior, piece, points, loads)


def _boundary_keys(assembler: CellAssembler, cell: int) -> tuple[Integers, Integers]:
    """The ascending keys of a cell's free boundary unknowns, and their rows in its boundary."""
    coarse = assembler.coarse
    unknowns = assembler.form.unknowns
    points = unknowns.boundary
    entities = coarse.entities[cell, unknowns.entity[points]].astype(np.int64)
    keys = (entities << KEY_BITS) + unknowns.spread(coarse.places(np.array(cell)))[points]
    rows = np.flatnonzero(~assembler.fixed(cell)[points])
    rows = rows[keys[rows].argsort()]
    return keys[rows], rows
