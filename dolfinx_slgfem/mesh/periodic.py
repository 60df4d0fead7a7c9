"""Pairs of sides of a mesh, joined facet by facet."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dolfinx_slgfem.mesh.facets import Facets
from dolfinx_slgfem.mesh.links import graph_components
from dolfinx_slgfem.mesh.ties import NO_TIES, Ties
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import unlimited

__all__ = ["JoinedSides", "UnmatchedSides"]

_SAME_PLACE = 1e-3  # of the least distance between a facet's nodes
_ZERO = 1e-12  # of a side's size: a coordinate that only rounding has made
_SLOPE = np.sqrt([2, 3, 5])  # along which no two copies of a node are level
_REMEDY = (
    "Two periodic sides need the same facets, one shifted onto the other: mesh them alike, as "
    "Gmsh's Periodic command does"
)


class UnmatchedSides(ValueError):
    """Two periodic sides are not meshed alike."""


class _Side(NamedTuple):
    """All ranks' facets of one side, each listed once."""

    nodes: Integers  # (facets, facet nodes): their global numbers
    x: Floats  # (facets, facet nodes, dim)
    own: Integers  # for each of this rank's marked entries in the surface, its facet here


class JoinedSides:
    """The facets of `surface` that `sides` (facets,) marks, if any. All methods are collective.

    The two sides of a pair have the marks k and −k, and all other facets have 0.
    """

    def __init__(self, surface: Facets, sides: Integers | None) -> None:
        layout = surface.layout
        self._comm = layout.comm
        self._sides = np.zeros(len(surface.dofs), dtype=int) if sides is None else sides
        self._partners = np.full(len(surface.dofs), -1)  # a number that two facets share
        own = np.unique(self._sides[self._sides > 0]).tolist()
        self._marks = sorted(set(self._comm.allreduce(own)))
        self.ties = NO_TIES
        nodes = []
        places = []
        for mark in self._marks:
            first = _gathered(surface, self._sides == mark)
            second = _gathered(surface, self._sides == -mark)
            facets, order = _matched(first, second)
            self._partners[self._sides == mark] = facets[first.own]
            self._partners[self._sides == -mark] = second.own
            nodes.append(np.stack([first.nodes, second.nodes[facets[:, None], order]], axis=2))
            places.append(np.stack([first.x, second.x[facets[:, None], order]], axis=2))
        if nodes:
            heights = np.concatenate(places) @ _SLOPE[: layout.dim]
            pairs = np.concatenate(nodes).reshape(-1, 2)
            self.ties = Ties.between(layout, pairs, heights.reshape(-1, 2))

    @property
    def pairs(self) -> list[Mask]:
        """For each pair, (facets,): those of its two sides."""
        return [np.abs(self._sides) == mark for mark in self._marks]

    def opposite(self, part: Mask, pair: Mask) -> Mask:
        """(facets,): those that face the facets `part`, within one of the `pairs`."""
        result = np.zeros_like(part)
        for sign in (1, -1):
            own = self._partners[part & pair & (sign * self._sides > 0)]
            faced = np.concatenate(self._comm.allgather(own))
            result |= pair & (sign * self._sides < 0) & np.isin(self._partners, faced)
        return result

    def merged(self, labels: Integers, count: int) -> Integers:
        """(count,): one number for pieces that face each other. `labels` are the facets'."""
        has_piece = (self._sides != 0) & (labels >= 0)
        own = np.column_stack([np.abs(self._sides), self._partners, labels])[has_piece]
        rows = np.unique(np.concatenate(self._comm.allgather(own)), axis=0)
        is_pair = (rows[1:, :2] == rows[:-1, :2]).all(axis=1)
        return graph_components(rows[1:, 2][is_pair], rows[:-1, 2][is_pair], count)


def _gathered(surface: Facets, marks: Mask) -> _Side:
    layout = surface.layout
    b = layout.components
    once = marks & (surface.component == 0)
    own = layout.global_dofs[surface.dofs[once]] // b, surface.x[once]
    parts = unlimited(layout.comm).allgather(own)
    before = sum(len(nodes) for nodes, _ in parts[: layout.comm.rank])
    nodes, x = map(np.concatenate, zip(*parts, strict=True))
    return _Side(nodes, x, before + np.arange(once.sum()).repeat(b))


def _matched(first: _Side, second: _Side) -> tuple[Integers, Integers]:
    """For each facet of `first`, that of `second`, and (facets, facet nodes) each node's in it."""
    size = np.ptp(first.x, axis=(0, 1)).max()

    def text(x: Floats) -> str:
        return point_text(np.where(np.abs(x) < _ZERO * size, 0, x))

    if len(first.x) != len(second.x):
        raise UnmatchedSides(
            f"the periodic sides around {text(_centre(first))} and "
            f"{text(_centre(second))} do not match: they have {len(first.x)} and "
            f"{len(second.x)} facets. {_REMEDY}"
        )
    shifted = first.x + (_centre(second) - _centre(first))
    facets = KDTree(second.x.mean(axis=1)).query(shifted.mean(axis=1))[1]
    distances = np.linalg.norm(shifted[:, :, None] - second.x[facets][:, None], axis=3)
    spacings = np.linalg.norm(first.x[:, 1:] - first.x[:, :1], axis=2).min(axis=1)
    is_off = distances.min(axis=2).max(axis=1) > _SAME_PLACE * spacings
    if is_off.any():
        middles = first.x[is_off].mean(axis=1)
        lowest = (middles @ _SLOPE[: middles.shape[1]]).argmin()
        raise UnmatchedSides(
            f"the periodic sides do not match: the facet at {text(middles[lowest])} has no "
            f"copy on the side around {text(_centre(second))}. {_REMEDY}"
        )
    return facets, distances.argmin(axis=2)


def _centre(side: _Side) -> Floats:
    """That of its bounding box."""
    return (side.x.min(axis=(0, 1)) + side.x.max(axis=(0, 1))) / 2
