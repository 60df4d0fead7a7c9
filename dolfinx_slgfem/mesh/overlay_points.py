"""Points in a user's fine mesh, and the weights that read a function there."""

from typing import NamedTuple

import basix
import numpy as np
from dolfinx import geometry
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["Finder", "Found"]

_OFF_MESH = 1e-9  # of the mesh's size: a point so near a cell's box may lie in it
_OFF_CELL = 1e-8  # in the reference cell
_NEWTON_STEPS = 8
_FAR = 2.0  # from the reference cell: beyond it, a cell's map need not be invertible


class Found(NamedTuple):
    """Some points, each of which one rank has."""

    weights: csr_array  # (points, local nodes), with empty rows for the other ranks' points
    cells: Integers  # (points,): this rank's rows, or −1
    in_voids: Mask  # (points,): the same on every rank


class Finder:
    """Finds points in the cells of `overlay`, and prefers those that are `active` (cells,)."""

    def __init__(self, overlay: Overlay, layout: Vectors, active: Mask) -> None:
        self._overlay = overlay
        self._layout = layout
        self._active = active
        is_curved = overlay.fine.geometry.cmaps[0].degree > 1
        padding = _OFF_MESH * np.ptp(overlay.box, axis=0).max()
        if is_curved and overlay.num_cells:
            padding += np.median(np.ptp(overlay.extents, axis=1)) / 4
        cells = np.arange(overlay.num_cells, dtype=np.int32)
        self._tree = geometry.bb_tree(overlay.fine, overlay.dim, padding=padding, entities=cells)

    def find(self, name: str, x: Floats) -> Found:
        """The points `x` (n, dim), which messages call `name`. Collective."""
        comm = self._layout.comm
        points, cells, reference = self._containing(x)
        # The best cell is one that is no void, on the lowest rank.
        scores = comm.size * self._active[cells] + comm.size - comm.rank
        best = np.zeros(len(x), dtype=int)
        np.maximum.at(best, points, scores)
        best = comm.allreduce(best, np.maximum)
        if not best.all():
            raise ValueError(f"{name} at {point_text(x[best.argmin()])} lies outside the mesh")
        chosen = np.flatnonzero(scores == best[points])
        chosen = chosen[np.unique(points[chosen], return_index=True)[1]]

        space = self._layout.space
        nodes = space.dofmap.list[cells[chosen]]
        values = _tabulated(space.element.basix_element, 0, reference[chosen])[0]
        rows = points[chosen].repeat(nodes.shape[1])
        shape = (len(x), len(self._layout.coordinates))
        own = np.full(len(x), -1)
        own[points[chosen]] = cells[chosen]
        return Found(
            csr_array((values.ravel(), (rows, nodes.ravel())), shape), own, best <= comm.size
        )

    def _containing(self, x: Floats) -> tuple[Integers, Integers, Floats]:
        """Each pair of a point and a cell that holds it, with the point in the reference cell."""
        overlay = self._overlay
        padded = np.zeros((len(x), 3))
        padded[:, 2:] = overlay.fine.geometry.x[:1, 2:].sum()
        padded[:, : overlay.dim] = x
        near = geometry.compute_collisions_points(self._tree, padded)
        points = np.arange(len(x)).repeat(np.diff(near.offsets))
        cells = np.array(near.array)
        nodes = overlay.cell_nodes(cells)
        targets = x[points] - nodes[:, 0]
        nodes = nodes - nodes[:, :1]

        kind = overlay.fine.basix_cell()
        reference = np.tile(basix.geometry(kind).mean(axis=0), (len(cells), 1))
        for _ in range(_NEWTON_STEPS):
            mapped = np.einsum(
                "kpn,pni->pik", _tabulated(overlay.geometry_element, 1, reference), nodes
            )
            misses = (targets - mapped[..., 0])[..., None]
            steps = (np.linalg.pinv(mapped[..., 1:]) @ misses)[..., 0]
            reference = (reference + steps).clip(-_FAR, _FAR)
        is_simplex = len(basix.geometry(kind)) == overlay.dim + 1
        highest = reference.sum(axis=1) if is_simplex else reference.max(axis=1)
        off = np.max([-reference.min(axis=1), highest - 1, abs(steps).max(axis=1)], axis=0)
        inside = off <= _OFF_CELL
        return points[inside], cells[inside], reference[inside]


def _tabulated(element: basix.finite_element.FiniteElement, order: int, x: Floats) -> Floats:
    """(derivatives, points, functions). Some builds of Basix abort if there are no points."""
    return element.tabulate(order, np.vstack([x, np.zeros(x.shape[1])]))[:, :-1, :, 0]
