"""The answer to a well that a click places."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dolfinx_slgfem.problem.discretization import Drained
from dolfinx_slgfem.problem.sources import PointSource
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.pieces.sampled import BlockSpace
from dolfinx_slgfem.view.fields import Field, SpaceFields
from dolfinx_slgfem.view.sources import unit_source
from dolfinx_slgfem.view.volumes import as_drawn

__all__ = ["ClickedWells"]

_RTOL = 1e-3  # of a well in a space that was built for other sources
_AS_NEAR = 1e-5  # cells whose distances from a click differ by less, in the mesh's size, tie


class ClickedWells:
    """Solves for unit wells in a space on one rank; for a vector unknown, for point loads."""

    def __init__(self, fields: SpaceFields) -> None:
        self._fields = fields
        self._space = fields.space
        self._fine = fields.fine
        inner = core(fields.space)
        self._is_special = isinstance(inner, BlockSpace) and inner.training.is_special

    def response(self, point: Sequence[float]) -> Field:
        """What a well in the fine cell nearest `point` adds to any solution."""
        fine = self._fine
        x = self.place(point)
        stage = self._fields.stage
        rate: Any = tuple(unit_source(self._fields)) if fine.layout.shape else 1.0
        well = PointSource(tuple(as_drawn(stage.coarse, x).tolist()), rate)
        source = Drained(well) if fine.kernel and not fine.layout.shape else well
        u = self._space.solve(source, rtol=_RTOL if self._is_special else None)
        u.x.array[:] -= self._at_rest
        place = ", ".join(map(stage.coordinate, x, range(3)))
        name = "load" if stage.true_to_scale else "well"
        return self._fields.solution(u, title=f"unit {name} at ({place})")

    def place(self, point: Sequence[float] | Floats) -> Floats:
        """(dim,): the middle of the nearest fine cell. By rounding, a click may lie in none."""
        canvas = self._fields.canvas
        coarse = canvas.coarse
        active = canvas.active
        x = np.array(point[: coarse.lattice.dim])
        gaps = np.linalg.norm(x - x.clip(coarse.boxes[:, 0], coarse.boxes[:, 1]), axis=1)
        gaps[~active.any(axis=1)] = np.inf
        near = np.flatnonzero(gaps <= gaps.min() + _AS_NEAR * coarse.size)
        midpoints = as_drawn(coarse, canvas.mesh.midpoints(near)[active[near]])
        return midpoints[np.linalg.norm(midpoints - x, axis=1).argmin()]

    @cached_property
    def _at_rest(self) -> Floats | float:
        """The part of every solution that the boundary values make."""
        return 0.0 if self._fine.other(None).is_zero else self._space.solve(0).x.array
