"""The pieces of a solid that are loose, or hang on a vertex or an edge."""

from typing import Any

import numpy as np

from dolfinx_slgfem.mesh.links import piece_labels
from dolfinx_slgfem.mesh.periodic import JoinedSides
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.runtime.arrays import Mask

__all__ = ["firm_cells"]


def firm_cells(boundary: Boundary[Any], joined: JoinedSides, active: Mask) -> tuple[Mask, int]:
    """Those of the `active` cells (cells, 1) that stay, and how many pieces go. Collective.

    A piece is cells that share facets. It stays if conditions hold each of its components. So does
    the largest of those that have any condition, or else the largest of all.
    """
    surface = boundary.surface
    comm = surface.layout.comm
    labels, sizes = piece_labels(surface.layout.fine, active[:, 0], surface.layout.dim - 1)
    merged = joined.merged(labels[surface.rows], len(sizes))
    labels = np.append(merged, -1)[labels]
    sizes = np.bincount(merged, sizes).astype(int)
    count = len(sizes)
    holding = (boundary.dirichlet | (boundary.alpha > 0)) & (labels[surface.rows] >= 0)
    is_held = np.zeros((count, surface.layout.components), dtype=bool)
    is_held[labels[surface.rows[holding]], surface.component[holding]] = True
    is_held = comm.allreduce(is_held, np.logical_or)
    stays = is_held.all(axis=1)
    if is_held.any() and not joined.ties:
        sizes *= is_held.any(axis=1)
    if count:
        stays[sizes.argmax()] = True
    return np.append(stays, False)[labels, None], int((~stays).sum())
