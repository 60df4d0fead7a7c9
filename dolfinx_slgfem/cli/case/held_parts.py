"""Dirichlet parts that hold less than they seem to: a column of cells, or a side of voids."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from dolfinx_slgfem.effective.cells import facets_of
from dolfinx_slgfem.mesh.facets import Facets, Where, columns
from dolfinx_slgfem.mesh.volumes.surface import VolumeSurface
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["check_held_part", "lies_on_voids"]

_SAMPLES = 500  # nodes of each rank whose distances are measured
_STEPS = 65  # points on a line through the domain
_ROUNDING = 1e-8  # of the domain's size
_REMEDY = (
    "For a well, use a [[source]] with a point or a line. Inside, only facets of the coarse mesh "
    "can be held"
)


def check_held_part(surface: Facets, holds: Callable[[Floats], Mask]) -> None:
    """Refuse a column through the domain, and warn of one that ends in it. Collective.

    Such a condition matches the column's ends on the boundary, and only they would be held.
    """
    layout = surface.layout
    comm = layout.comm
    facets = surface.find(holds)[surface.rows, surface.facets] & surface.outer
    d = surface.x.shape[-1]
    own = np.unique(surface.x[facets].reshape(-1, d), axis=0)
    held = np.concatenate(comm.allgather(own))
    if len(held) == 0:
        return
    is_by_cell = isinstance(surface, VolumeSurface)
    nodes = layout.coordinates if is_by_cell else layout.fine.geometry.x[:, :d]
    with together(comm):
        nodes = nodes[holds(columns(nodes))]
    nodes = np.concatenate(comm.allgather(nodes[:: 1 + len(nodes) // _SAMPLES]))
    if len(nodes) == 0:
        return
    depths = KDTree(held).query(nodes)[0]
    deepest = point_text(nodes[depths.argmax()])
    if depths.max() <= _ROUNDING * np.ptp(layout.box, axis=0).max():
        return
    for axis in "xyz"[:d]:
        if _runs_through(surface, facets, axis, holds):
            raise ValueError(
                f"where={holds.__name__} is a column from {axis}min to {axis}max, of which only "
                f"the two ends would be held, and not {deepest}. {_REMEDY}. If the ends are meant, "
                f"give each a [[boundary]] whose condition also names its {axis}"
            )
    if depths.max() > np.linalg.norm(np.ptp(held, axis=0)):
        warn(
            f"where={holds.__name__} reaches deep into the domain, as to {deepest}, but only its "
            f"facets on the boundary are held. {_REMEDY}. If the boundary is meant, narrow the "
            "condition to it"
        )


def lies_on_voids(surface: Facets, where: Where, active: Mask) -> bool:
    """Whether no facet of the part belongs to an `active` fine cell. Collective."""
    found = surface.find(where)
    whole = surface.with_inner(found & ~surface.exterior)
    live = found[whole.rows, whole.facets] & facets_of(whole, active)
    return not surface.layout.comm.allreduce(int(live.any()))


def _runs_through(
    surface: Facets, facets: Mask, axis: str, holds: Callable[[Floats], Mask]
) -> bool:
    """Whether the `facets` lie on an axis's two sides alone, and the condition joins them."""
    comm = surface.layout.comm
    try:
        low = facets & surface.select(f"{axis}min")
        high = facets & surface.select(f"{axis}max")
    except ValueError:  # a round domain has no such sides
        return False
    if comm.allreduce(int((facets & ~low & ~high).any())):
        return False
    starts = np.concatenate(comm.allgather(surface.x[low].mean(axis=1)))
    ends = np.concatenate(comm.allgather(surface.x[high].mean(axis=1)))
    if len(starts) == 0 or len(ends) == 0:
        return False
    distances, nearest = KDTree(ends).query(starts)
    first = distances.argmin()
    return bool(holds(columns(np.linspace(starts[first], ends[nearest[first]], _STEPS))).all())
