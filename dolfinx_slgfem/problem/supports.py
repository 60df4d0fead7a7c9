"""Which pieces of a medium its conditions hold, and what a free body can do."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.equations.equation import Equation
from dolfinx_slgfem.problem.equations.motions import Motions, null_directions
from dolfinx_slgfem.problem.voids import Islands, Pieces, live_facets
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["NothingHeld", "Support", "find_support"]

_SINGULAR = 1e-12  # a Gram matrix's smallest eigenvalue over its largest
_AT_REST = 1e-13  # a smaller value of a motion is rounding


class NothingHeld(ValueError):
    """No cell that conducts touches a condition."""


@dataclass(frozen=True, eq=False)
class Support:
    """What stays of a medium."""

    active: Mask  # by cell: the fine cells
    islands: Islands
    kernel: Motions  # those that the conditions leave free


def find_support(
    equation: Equation, active: Mask, boundary: Boundary, anchored: Mask | None
) -> Support:
    """The pieces that conditions hold, or the fine cells `anchored` by a reaction. Collective.

    Where no piece is held fast, the largest that has conditions stays, or in a closed domain the
    largest of all, and keeps the motions that are left to it. Others go if voids have cut them
    off, and are refused in a mesh without voids.
    """
    layout = boundary.surface.layout.scalar
    loose = equation.loose
    free = equation.free
    comm = layout.comm
    holding = boundary.dirichlet | (boundary.alpha > 0)
    none = Motions(free.affine[:0])
    if not comm.allreduce(bool(active.any()), max):
        raise ValueError("the coefficient is zero everywhere")
    if len(loose) == 0:
        return Support(active, Islands(), none)

    pieces = Pieces(layout, active, by_facets=loose.turn)
    closed = anchored is None and len(free) > 0 and not comm.allreduce(bool(holding.any()), max)
    live = holding & live_facets(boundary.surface, active)
    touching, grams = _grams(pieces, boundary, live, loose)
    held = touching[_is_regular(grams)]
    kernel = none
    if anchored is not None:
        held = np.union1d(held, pieces.holding(anchored))
    elif closed:
        held = pieces.largest()
        kernel = free
    elif len(free) == 0:
        # A form's own terms may hold more in some cells than `loose` says, as the main piece has.
        held = np.union1d(held, pieces.largest())
    elif len(touching) > len(held):
        main = pieces.largest(touching)
        kernel = _freedom(pieces, main[0], boundary, live, free)
        if len(kernel) and len(held):
            raise ValueError(
                f"the supports leave the largest piece free to {kernel.describe()}, and hold only "
                "smaller ones fast: fix more components, or more of the boundary"
            )
        held = np.union1d(held, main)

    kept, islands = pieces.only(held)
    if islands.count and comm.allreduce(bool(active.all()), min):
        raise ValueError(_loose_piece(equation, pieces, active & ~kept))
    if len(held) == 0:
        raise NothingHeld("the coefficient is zero along all Dirichlet and Robin parts")
    if islands.count and equation.shape:
        warn(
            f"{islands.count} pieces with {islands.cells} fine cells are removed, with the loads "
            f"on them, as the one at {point_text(pieces.place(active & ~kept))}: no support "
            "holds them fast, or they hang on a vertex or an edge"
        )
    return Support(kept, islands, kernel)


def _freedom(
    pieces: Pieces, label: int, boundary: Boundary, facets: Mask, free: Motions
) -> Motions:
    """Those of the `free` motions that a piece's share of `facets` does not stop."""
    own = facets & (pieces.of_facets(boundary.surface) == label)
    gram = _grams(pieces, boundary, own, free)[1].sum(axis=0)
    return free.combined(null_directions(gram))


def _grams(
    pieces: Pieces, boundary: Boundary, facets: Mask, motions: Motions
) -> tuple[Integers, Floats]:
    """The pieces with any of `facets`, and the Gram matrix of the `motions` on those of each."""
    surface = boundary.surface
    values = motions.at(surface.layout.coarse, surface.x[facets])
    values = values[np.arange(len(values)), :, surface.component[facets]]
    values[np.abs(values) < _AT_REST] = 0
    labels, grams = _summed_by(pieces.of_facets(surface)[facets], values.mT @ values)
    parts = surface.layout.comm.allgather((labels, grams))
    return _summed_by(*map(np.concatenate, zip(*parts, strict=True)))


def _summed_by(labels: Integers, values: Floats) -> tuple[Integers, Floats]:
    distinct, which = np.unique(labels, return_inverse=True)
    sums = np.zeros((len(distinct), *values.shape[1:]))
    np.add.at(sums, which, values)
    return distinct, sums


def _is_regular(grams: Floats) -> Mask:
    values = np.linalg.eigvalsh(grams)
    return values[:, 0] > _SINGULAR * values[:, -1]


def _loose_piece(equation: Equation, pieces: Pieces, cells: Mask) -> str:
    count = pieces.count
    where = point_text(pieces.place(cells))
    if equation.loose.turn:
        return (
            f"the mesh has {count} pieces that share no facet, and the one at {where} is free to "
            "move or hangs on a vertex or an edge: support it, or join it along a facet"
        )
    return (
        f"the mesh has {count} separate pieces, and the one at {where} has no Dirichlet or Robin "
        "condition and no reaction to fix the solution's level"
    )
