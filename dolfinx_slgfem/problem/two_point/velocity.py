"""The Darcy velocity in finite volumes, from the flow through their faces."""

import numpy as np

from dolfinx_slgfem.mesh.volumes.geometry import bulk_volumes, spokes
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["faces_of", "velocities"]


def faces_of(cells: VolumeMesh, pairs: Integers) -> Integers:
    """(m, 2): the faces by which `pairs` of local cells are connected.

    Across a fault that is a face towards the other column, and else the top or the bottom.
    """
    places = np.array(np.unravel_index(cells.numbers[cells.rows], cells.shape, order="F")).T
    steps = places[pairs[:, 1]] - places[pairs[:, 0]]
    axes = (steps != 0).argmax(axis=1)
    is_forward = steps[np.arange(len(steps)), axes] > 0
    return 2 * axes[:, None] + np.column_stack([is_forward, ~is_forward])


def velocities(cells: VolumeMesh, local: Integers, faces: Integers, outflows: Floats) -> Floats:
    """(cells, d): the mean velocities, from all ranks' `outflows` by `faces` of `local` cells.

    That is Σ q s / V, with the spokes s to the faces; see Perot, J. Comput. Phys. 159 (2000).
    """
    corners = cells.corners[cells.own_rows]
    moments = np.zeros((cells.num_cells, cells.dim))
    for face in range(2 * cells.dim):
        flows = cells.unknowns.add_up(local[faces == face], outflows[faces == face])
        moments += flows[: cells.num_cells, None] * spokes(corners, face)
    sizes = bulk_volumes(corners)
    return moments / np.where(sizes > 0, sizes, np.inf)[:, None]
