"""The compartments of finite volumes, between which nothing flows, and those that are closed."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.problem.two_point.bores import Bore
from dolfinx_slgfem.problem.voids import Islands
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["Compartments"]

_POCKET = 1e-3  # of the cells: a closed compartment with fewer is left out
_MOST_CLOSED = 32  # each of these costs a few vectors


class Compartments:
    """Those of `volumes`, of which the boundary holds the `held` rows' on any rank. Collective.

    Closed ones that are tiny, or too many, are *pockets*: they count as inactive.
    """

    def __init__(self, volumes: Volumes, cells: VolumeMesh, held: Integers) -> None:
        self._cells = cells
        self._labels = _joined(volumes.pairs, len(volumes.numbers))  # by row
        sizes = np.bincount(self._labels)
        self._is_held = cells.comm.allreduce(np.bincount(self._labels[held], None, len(sizes))) > 0
        closed = np.flatnonzero(~self._is_held & (sizes >= max(2, _POCKET * sizes.sum())))
        self._is_kept = self._is_held.copy()
        self._is_kept[closed[np.argsort(-sizes[closed], kind="stable")[:_MOST_CLOSED]]] = True
        if not self._is_kept.any():
            raise ValueError("the medium has no connected cells, but for tiny closed pockets")
        self.live = self._is_kept[self._labels]  # by row
        self.pockets = Islands(int((~self._is_kept).sum()), int((~self.live).sum()))

    def kernel(self, bores: Mapping[Bore, bool], mass: Callable[[Floats], Floats]) -> "_Levels":
        """The levels that stay free when `bores` join compartments, or hold them if true."""
        links = [np.zeros((0, 2), dtype=int)]
        is_held = self._is_held.copy()
        for bore, held in bores.items():
            met = self._labels[bore.rows]
            is_held[met] |= held
            links.append(np.column_stack([met[:-1], met[1:]]))
        groups = _joined(np.concatenate(links), len(is_held))
        closed = np.setdiff1d(groups[self._is_kept], groups[is_held])
        by_row = groups[self._labels]
        names = []
        if len(np.unique(groups[self._is_kept])) > 1:
            names = [self._name(np.flatnonzero(by_row == group)) for group in closed]
        null_space = (by_row[self._cells.rows] == closed[:, None]).astype(float)
        return _Levels(self._cells, null_space, mass, names)

    def _name(self, rows: Integers) -> str:
        x = self._cells.corners[rows[len(rows) // 2]].mean(axis=0)
        return f"the compartment of {len(rows)} cells around {point_text(x)} is sealed"


class _Levels(Kernel):
    """A constant in each closed compartment. Messages call these by their `names`, if any."""

    def __init__(
        self,
        cells: VolumeMesh,
        null_space: Floats,
        mass: Callable[[Floats], Floats],
        names: list[str],
    ) -> None:
        super().__init__(cells.unknowns, null_space, mass)
        self.null_space = null_space
        self._names = names

    def _words(self, load: Floats, net: Floats, gross: float) -> tuple[str, str, str]:
        what, loads, sums = super()._words(load, net, gross)
        return self._names[np.abs(net).argmax()] if self._names else what, loads, sums


def _joined(pairs: Integers, count: int) -> Integers:
    """(count,): the number of the connected part that each is in."""
    graph = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), (count, count))
    return connected_components(graph, directed=False)[1]
