"""What a local solver is asked, and what it answers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dolfinx_slgfem.condensation.skeleton import held_places
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.problem.discrete.operator import Closure
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.solvers.fine import LOWER_CONTRAST

__all__ = [
    "CellLoads",
    "LocalSolver",
    "Patch",
    "PosedPatch",
    "Snapshots",
    "factoring",
    "node_patch",
    "rim_spring",
    "visiting_order",
]

_SPRING = 1e-14  # of a matrix's trace: just above the energy that rounding gives to a motion

CellLoads = Callable[[int], Floats]  # a cell's loads, (points, sources of that cell)


@dataclass(frozen=True, eq=False)
class Patch:
    """Coarse cells to solve on. All arrays ascend."""

    cells: Integers
    wanted: Integers  # the cells in which the snapshots are needed
    held: Integers  # the entities on which they vanish: the rim
    pins: Integers | None = None  # (n, 2): the coarse nodes and components that hold it instead

    @property
    def singular(self) -> bool:
        return self.pins is not None

    def held_places(self, coarse: CoarseMesh) -> Integers:
        """(entities,): −1 for one that is held whole, and else a bit for each pinned component."""
        return held_places(coarse, self.held, self.pins)


def node_patch(coarse: CoarseMesh, node: int, oversampling: int, closure: Closure | None) -> Patch:
    """The patch ω_z^ℓ of `node`, wanted in its star. One with all of a `closure` is singular."""
    star = coarse.stars[node]
    cells = coarse.grow(star, oversampling)
    if (
        closure is None
        or len(cells) < len(closure.cells)
        or not np.isin(closure.cells, cells).all()
    ):
        return Patch(cells, star, coarse.rim(cells))
    if len(closure.pins) == 0:
        raise ValueError(
            "the domain is closed, and too few coarse nodes lie outside voids to hold a patch: "
            "choose other subdivisions, or take a sampled space"
        )
    return Patch(np.arange(len(coarse.cells)), star, star[:0], closure.pins)


@contextmanager
def factoring() -> Iterator[None]:
    """Explain a factorization that fails in the block."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise RuntimeError(
            f"rounding defeats a local problem ({error}): {LOWER_CONTRAST}"
        ) from None


def visiting_order(coarse: CoarseMesh, nodes: Integers) -> Integers:
    """Sort `nodes` along the axis of most cells, so that few cells are in use at any time."""
    if len(nodes) == 0:
        return nodes
    x = coarse.nodes[nodes] / np.ptp(coarse.corners, axis=1).mean(axis=0)
    axes = np.ptp(x, axis=0).argsort(kind="stable")
    return nodes[np.lexsort(np.rint(x).T[axes])]


@dataclass(frozen=True, eq=False)
class Snapshots:
    """A patch's solutions: one for each source, ordered by cell, and then the `harmonic` ones."""

    values: Floats  # (wanted cells, points, snapshots)
    gram: Floats  # (snapshots, snapshots): a(v, w) over the patch
    harmonic: int = 0  # how many have values on the rim, and no source


def rim_spring(trace: float, size: int) -> float:
    """The stiffness that holds each of the `size` unknowns of an open rim.

    A patch with an open rim floats, and so does each piece into which voids cut it. These springs
    make its matrix, which has this `trace`, definite, and are hardly stronger than its rounding.
    In a patch that is all void, any spring will do.
    """
    return _SPRING * (trace or 1.0) / max(size, 1)


class PosedPatch(Protocol):
    """The problems on one patch, whose rim has `size` unknowns. Nothing is collective."""

    @property
    def size(self) -> int: ...

    def snapshots(self, on_rim: Floats | None = None) -> Snapshots:
        """Those of the sources, and the harmonic functions with the values `on_rim` (size, n)."""
        ...

    def answer(self, loads: Floats) -> Floats:
        """(size, n): a free rim's values, for `loads` (wanted cells, boundary points, n)."""
        ...


class LocalSolver(Protocol):
    def pose(self, patch: Patch) -> PosedPatch:
        """One of the patches that the solver was made for. It is good until the next is posed."""
        ...

    def stiffness(self, cell: int) -> Stiffness:
        """The stiffness matrix of a cell of the latest patch."""
        ...
