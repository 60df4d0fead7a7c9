"""What a local solver is asked, and what it answers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.problem.assembly import Stiffness
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["CellLoads", "LocalSolver", "Patch", "Snapshots", "node_patch", "sweep_order"]

CellLoads = Callable[[int], Floats]  # a cell's loads, (points, sources of that cell)


@dataclass(frozen=True, eq=False)
class Patch:
    """Coarse cells to solve on. All arrays ascend."""

    cells: Integers
    wanted: Integers  # the cells in which the snapshots are needed
    held: Integers  # the entities on which they vanish: the rim, or a singular patch's first node
    singular: bool = False  # nothing but that node holds their level


def node_patch(coarse: CoarseMesh, node: int, oversampling: int, closed: bool) -> Patch:
    """The patch of `node`, wanted in its star. `closed` says that the whole domain is singular."""
    star = coarse.stars[node]
    cells = coarse.grow(star, oversampling)
    if closed and len(cells) == len(coarse.cells):
        return Patch(cells, star, np.array([0]), singular=True)
    return Patch(cells, star, coarse.rim(cells))


def sweep_order(coarse: CoarseMesh, nodes: Integers) -> Integers:
    """`nodes` along the axis of most cells, so that few cells are in use at any time."""
    if len(nodes) == 0:
        return nodes
    x = coarse.nodes[nodes] / np.ptp(coarse.corners, axis=1).mean(axis=0)
    return nodes[np.lexsort(np.rint(x).T[np.ptp(x, axis=0).argsort(kind="stable")])]


@dataclass(frozen=True, eq=False)
class Snapshots:
    """A patch's solutions, one for each source; the sources are ordered by cell."""

    values: Floats  # (wanted cells, points, sources)
    gram: Floats  # (sources, sources): a(v, w) over the patch
    integrals: Floats  # (sources,): of the sources themselves


class LocalSolver(Protocol):
    def solve(self, patches: Sequence[Patch]) -> Iterator[Snapshots]:
        """The snapshots of each patch in turn. Not collective."""
        ...

    def stiffness(self, cell: int) -> Stiffness:
        """The stiffness matrix of a cell of the current patch."""
        ...
