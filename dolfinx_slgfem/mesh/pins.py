"""Parts that consist of nodes and not of facets: the points and edges at which a body is held.

`Facets` lists each such node as a *pin*: a facet without area, once for each cell around it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dolfinx_slgfem.mesh.facets import Facets, NoFacets, Where, holds, name_of
from dolfinx_slgfem.mesh.locate import as_points
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["corners_of", "part_of"]

_AT_NODE = 1e-8  # how far a point may lie from its node, as a share of the mesh's size


def corners_of(surface: Facets, where: Where) -> Integers | None:
    """(n, 2): the rows and corners at the nodes of `where`, or None if it names facets.

    Only a vector can be held at single nodes. Collective.
    """
    layout = surface.layout
    marks: Mask | None = None
    if isinstance(where, tuple | list | np.ndarray):
        marks = _node_at(surface, where)
    elif layout.shape and callable(where):
        marks = _lone_nodes(surface, where)
    if marks is None:
        return None
    corners, nodes = surface.cell_nodes()
    return np.argwhere(marks[nodes][:, corners.ravel()])


def part_of(surface: Facets, where: Where) -> Mask:
    """(facets,): the facets or the pins that `where` names. Collective."""
    comm = surface.layout.comm
    corners = corners_of(surface, where)
    if corners is None:
        return surface.select(where)
    size = surface.cell_nodes()[0].size
    named = np.isin(size * surface.rows + surface.corner, corners @ [size, 1]) & surface.is_pin
    if not comm.allreduce(bool(named.any()), max):
        raise ValueError(f"where={name_of(where)} names only points, and no condition holds them")

    # Supports may share nodes, so one that has exactly these is taken alone.
    groups = comm.allreduce(int(surface.group.max(initial=-1)), max) + 1
    members = comm.allreduce(np.bincount(surface.group[surface.is_pin], minlength=groups))
    matches = comm.allreduce(np.bincount(surface.group[named], minlength=groups))
    wanted = comm.allreduce(len(corners)) * surface.layout.components
    exact = np.flatnonzero((members == wanted) & (matches == wanted))
    return np.isin(surface.group, exact) if len(exact) else named


def _node_at(surface: Facets, point: Any) -> Mask:
    """(local nodes,): the one at a user's `point`."""
    layout = surface.layout
    if not layout.shape:
        raise ValueError(
            f"where={point!r:.80} is a point, and only a vector, such as a displacement, can be "
            "held at one. For a well, take a PointSource"
        )
    x = as_points("where", point, layout.dim)
    if len(x) != 1:
        raise ValueError(f"where must be one point, not {point!r:.80}")
    distances = np.linalg.norm(layout.coordinates - x, axis=1)
    own = [(distances[i], layout.coordinates[i].tolist()) for i in distances.argsort()[:1]]
    distance, nearest = min(layout.comm.allreduce(own))
    slack = _AT_NODE * np.ptp(layout.box, axis=0).max()
    if distance > slack:
        digits = ", ".join(f"{value:.12g}" for value in nearest)
        raise ValueError(f"where={point_text(x[0])} is no node: the nearest is ({digits})")
    return distances <= distance + slack


def _lone_nodes(surface: Facets, where: Callable[[Floats], Any]) -> Mask | None:
    """(local nodes,): those at which `where` holds, unless facets stand for them."""
    layout = surface.layout
    b = layout.components
    with together(layout.comm):
        marks = holds(where, layout.coordinates)
    try:
        found = surface.find(where)
    except NoFacets as error:
        if not layout.comm.allreduce(bool(marks.any()), max):
            raise ValueError(f"{error}, nor any node of the fine mesh") from None
        return marks

    def nodes_of(facets: Mask) -> Mask:
        return layout.add_up(surface.dofs[facets], 1.0)[::b] > 0

    # A patch has a ragged edge. But a node that lies apart from its facets is meant, too.
    covered = nodes_of(found[surface.rows, surface.facets] & surface.outer)
    near = nodes_of(covered[surface.dofs // b].any(axis=1) & surface.outer)
    outer = marks & nodes_of(surface.outer)
    counts = layout.comm.allreduce(np.array([covered.sum(), (outer & ~near).sum()]))
    return outer if counts.all() else None
