"""Probes next to a well, where u has a peak that the cells cannot follow."""

import math
from collections.abc import Sequence

import numpy as np

from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import Message, Remedy, warn

__all__ = ["warn_of_near_probes"]

_NEAR = 2  # cells from a well, within which a probe is off
_ROUNDING = 1e-8  # of a cell's size


def warn_of_near_probes(
    problem: Discretization, wells: Sequence[Sequence[Sequence[float]]], points: Floats
) -> None:
    """Warn of `points` (n, dim) next to `wells`, each given by its two ends. Collective."""
    layout = problem.layout
    ends = np.array([[end[: layout.dim] for end in well] for well in wells], dtype=float)
    ends = ends.reshape(-1, 2, layout.dim)
    if layout.dim == 2:  # where a line makes only a kink
        ends = ends[(ends[:, 0] == ends[:, 1]).all(axis=1)]
    if len(ends) == 0 or len(points) == 0:
        return
    feet, directions = _nearest_on(ends, points)
    distances = np.linalg.norm(points - feet, axis=1)
    widths = (_cell_extents(problem, feet) * np.sqrt((1 - directions**2).clip(0))).max(axis=1)
    cells = distances / widths * layout.space.element.basix_element.degree
    near = cells < _NEAR - _ROUNDING
    if not near.any():
        return
    first = cells.argmin()
    count = int(near.sum())
    others = f", as do {count - 1} more" if count > 2 else ", as does one more" * (count - 1)
    advice = Message(
        "For the pressure in a well's bore, take ",
        Remedy("bore", words="Problem.two_point and a Well with its radius"),
    )
    apart = cells[near & (cells > _ROUNDING)]
    if len(apart):
        factor = math.ceil(_NEAR / apart.min() - _ROUNDING)
        advice = Message(
            f"Take cells {factor} times smaller at the well, on all of the mesh or with ",
            Remedy("graded mesh", words="a graded mesh under TwoLevelMesh.overlay"),
            ". ",
            advice,
        )
    warn(
        f"the probe at {point_text(points[first])} lies within two cells of a well{others}. The "
        "mesh cannot follow the peak of u there, so the values may be far off. ",
        advice,
    )


def _nearest_on(ends: Floats, points: Floats) -> tuple[Floats, Floats]:
    """(n, dim) each: the nearest point on any well, and that well's direction, or zero."""
    steps = ends[:, 1] - ends[:, 0]
    lengths = np.linalg.norm(steps, axis=1)
    directions = steps / np.where(lengths > 0, lengths, 1)[:, None]
    along = np.einsum("pwi,wi->pw", points[:, None] - ends[:, 0], directions).clip(0, lengths)
    feet = ends[:, 0] + along[..., None] * directions
    nearest = np.linalg.norm(points[:, None] - feet, axis=2).argmin(axis=1)
    return feet[np.arange(len(points)), nearest], directions[nearest]


def _cell_extents(problem: Discretization, points: Floats) -> Floats:
    """(n, dim): the largest extents along the axes of the cells that hold each of the `points`."""
    layout = problem.layout
    nodes = layout.space.dofmap.list[: problem.active.size]
    is_read = layout.add_up(problem.probes(points).rows.indices, 1.0)[:: layout.components] > 0
    x = layout.coordinates[nodes[is_read[nodes].any(axis=1)]]
    extents = np.ptp(x, axis=1)
    offsets = np.abs(points[:, None] - x.min(axis=1) - extents / 2)
    holds = (offsets <= (0.5 + _ROUNDING) * extents).all(axis=2)
    own = (holds[..., None] * extents).max(axis=1, initial=0)
    return layout.comm.allreduce(own, np.maximum)
