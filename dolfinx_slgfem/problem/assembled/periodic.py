"""What periodic sides do to the parts of a medium, and to the fluxes through its boundary."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dolfinx_slgfem.mesh.links import graph_components
from dolfinx_slgfem.mesh.periodic import JoinedSides
from dolfinx_slgfem.mesh.ties import NO_TIES, Ties
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.conditions import Boundary
from dolfinx_slgfem.problem.gauge import Gauge
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["joined_parts", "periodic_gauge", "unrolled"]


def joined_parts(layout: Vectors, ties: Ties, labels: Integers) -> Integers:
    """The vector `labels` of parts, or of −1, with one label for those that `ties` join."""
    links = _links(layout, ties, labels)[0]
    return np.append(_joined(layout, labels, links), -1)[labels]


def unrolled(layout: Vectors, ties: Ties, labels: Integers, motions: Floats) -> Floats:
    """Affine `motions` (n, local dofs), as if each part were moved next to those it is tied to.

    So a grain that the box cuts in two can turn as one. Only in a part that closes into a ring do
    some tied nodes keep different values. Collective.
    """
    b = layout.components
    links, nodes = _links(layout, ties, labels)
    jumps = (motions.T - ties.copied(motions.T)).reshape(-1, b, len(motions))
    gaps = np.concatenate(layout.comm.allgather(jumps[nodes]))
    links = np.concatenate([links, links[:, ::-1]])
    gaps = np.concatenate([gaps, -gaps])

    joined = _joined(layout, labels, links)
    offsets = np.zeros((len(joined) + 1, b, len(motions)))  # by part, and last for none
    is_placed = np.zeros(len(joined), dtype=bool)
    is_placed[np.unique(joined, return_index=True)[1]] = True
    while True:
        steps = np.flatnonzero(~is_placed[links[:, 0]] & is_placed[links[:, 1]])
        if len(steps) == 0:
            return motions + offsets[labels[::b]].reshape(-1, len(motions)).T
        parts, first = np.unique(links[steps, 0], return_index=True)
        offsets[parts] = offsets[links[steps[first], 1]] - gaps[steps[first]]
        is_placed[parts] = True


def _links(layout: Vectors, ties: Ties, labels: Integers) -> tuple[Integers, Integers]:
    """All ranks' pairs (n, 2) of an image's part and its root's, and this rank's nodes for them."""
    b = layout.components
    roots = ties.copied(labels.astype(float)).astype(int)
    images = ties.images[labels[ties.images] >= 0]
    pairs = np.column_stack([labels[images], roots[images]])
    pairs, first = np.unique(pairs, axis=0, return_index=True)
    return np.concatenate(layout.comm.allgather(pairs)), images[first] // b


def _joined(layout: Vectors, labels: Integers, links: Integers) -> Integers:
    """(parts,): a number that those share which the `links` connect."""
    count = layout.comm.allreduce(int(labels.max(initial=-1)), max) + 1
    return graph_components(links[:, 0], links[:, 1], count)


def periodic_gauge(
    joined: JoinedSides,
    boundary: Boundary[Any],
    part: Mask,
    gauge: Callable[[Mask, Mask, Ties], Gauge],
) -> Gauge:
    """The gauge of the facets `part`, of which some may be periodic. Collective.

    `gauge(part, held, ties)` must share each node's residual among the facets `held` around it.
    Before tied nodes' residuals are summed, each holds what flows out on its own side. The flux
    through a periodic facet is the mean of that and of what flows in opposite.
    """
    comm = boundary.surface.layout.comm
    rest = gauge(part & ~boundary.is_periodic, boundary.dirichlet, joined.ties)
    on_residual = rest.on_residual
    on_values = rest.on_values
    for pair in joined.pairs:
        opposite = joined.opposite(part, pair)
        for weight, facets in ((0.5, part & pair & ~opposite), (-0.5, opposite & ~part)):
            if comm.allreduce(bool(facets.any()), max):
                side = gauge(facets, boundary.dirichlet | pair, NO_TIES)
                on_residual = on_residual + weight * side.on_residual
                on_values = on_values + weight * side.on_values
    return Gauge(part, on_residual, on_values)
