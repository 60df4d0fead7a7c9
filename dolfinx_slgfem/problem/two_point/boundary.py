"""Conditions on the faces of finite volumes, and what they mean for the cells behind these."""

from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_slgfem.mesh.volumes.surface import VolumeSurface
from dolfinx_slgfem.problem.conditions import Boundary, Dirichlet, Neumann, Robin, resolve
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["on_cells", "on_faces"]


def on_faces(surface: VolumeSurface, conditions: Any) -> Boundary[VolumeSurface]:
    """A user's `conditions` at the faces' centres. Collective."""
    if isinstance(conditions, Boundary):
        return conditions
    if conditions is None:
        return replace(resolve(surface, []), dirichlet=np.ones(len(surface.rows), dtype=bool))
    listed = conditions if isinstance(conditions, list | tuple) else [conditions]
    for index, condition in enumerate(listed):
        if not isinstance(condition, Dirichlet | Neumann | Robin):
            raise ValueError(
                f"boundary[{index}] of a two-point problem must be a Dirichlet, Neumann or Robin, "
                f"not {condition!r:.80}"
            )
    # Two faces of one cell share no node, so their Dirichlet values must not be joined.
    weak = [Robin(c.where, 0, c.value) if isinstance(c, Dirichlet) else c for c in listed]
    boundary = resolve(surface, weak)
    dirichlet = np.zeros(len(surface.rows), dtype=bool)
    for condition in listed:
        if isinstance(condition, Dirichlet):
            dirichlet |= surface.select(condition.where)
    return replace(boundary, dirichlet=dirichlet)


def on_cells(boundary: Boundary[VolumeSurface], rock: Floats) -> Boundary[VolumeSurface]:
    """The Robin conditions that cells meet behind the faces, with half a cell in series.

    `rock` (facets,) is the conductance of that half, for each unit of area.
    """
    alpha = boundary.alpha
    shares = np.divide(rock, rock + alpha, out=np.ones_like(rock), where=alpha > 0)
    return replace(
        boundary,
        dirichlet=np.zeros_like(boundary.dirichlet),
        alpha=np.where(boundary.dirichlet, rock, shares * alpha),
        values=np.where(boundary.dirichlet, rock, shares)[:, None] * boundary.values,
    )
