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
from dolfinx_slgfem.view.fields import Field, ProblemFields, SpaceFields
from dolfinx_slgfem.view.volumes import as_drawn

__all__ = ["ClickedWells", "unit_source"]

_RTOL = 1e-3  # of a well in a space that was built for other sources
_AS_NEAR = 1e-5  # cells whose distances from a click differ by less, in the mesh's size, tie


def unit_source(fields: ProblemFields) -> Floats:
    """What 1 stands for as a vector's source: a force against the last axis, or all ones."""
    count = fields.layout.components
    return -np.eye(count)[-1] if fields.stage.true_to_scale else np.ones(count)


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
        x = self._midpoint(point)
        stage = self._fields.stage
        rate: Any = tuple(unit_source(self._fields)) if fine.layout.shape else 1.0
        well = PointSource(tuple(as_drawn(stage.coarse, x).tolist()), rate)
        source = Drained(well) if fine.kernel and not fine.layout.shape else well
        u = self._space.solve(source, rtol=_RTOL if self._is_special else None)
        u.x.array[:] -= self._at_rest
        place = ", ".join(map(stage.coordinate, x, range(3)))
        name = "load" if stage.true_to_scale else "well"
        return self._fields.solution(u, title=f"unit {name} at ({place})")

    @cached_property
    def _at_rest(self) -> Floats | float:
        """The part of every solution that the boundary values make."""
        return 0.0 if self._fine.other(None).is_zero else self._space.solve(0).x.array

    def _midpoint(self, point: Sequence[float]) -> Floats:
        """A click lies on the surface, and by rounding perhaps outside or in a void."""
        canvas = self._fields.canvas
        coarse = canvas.coarse
        active = canvas.active
        x = np.array(point[: coarse.lattice.dim])
        gaps = np.linalg.norm(x - x.clip(coarse.boxes[:, 0], coarse.boxes[:, 1]), axis=1)
        gaps[~active.any(axis=1)] = np.inf
        near = np.flatnonzero(gaps <= gaps.min() + _AS_NEAR * coarse.size)
        midpoints = as_drawn(coarse, canvas.mesh.midpoints(near)[active[near]])
        return midpoints[np.linalg.norm(midpoints - x, axis=1).argmin()]
