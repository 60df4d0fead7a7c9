"""The tables `[time]` and `[eigenvalues]` of a case file."""

from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.clock import Clock, as_moment, is_dated
from dolfinx_slgfem.cli.case.tables.data import Data, Quantity
from dolfinx_slgfem.cli.case.tables.schedule import switches_of
from dolfinx_slgfem.cli.case.tables.values import Count
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.dynamics.course import spacing

__all__ = ["Eigenvalues", "Time"]

_SAME = 1e-6  # times closer than this share of their step
_ROUNDING = 1e-13  # of the largest time


class Time(Table):
    """capacity ∂u/∂t joins the equation."""

    end: float
    steps: Annotated[int, Field(ge=1, le=10**7)]
    start: float = 0.0
    unit: str | None = None
    growth: Annotated[float, Field(gt=0)] = 1.0
    capacity: Quantity = Data(value=1.0)
    initial: Quantity = Data(value=0.0)
    snapshots: Annotated[int, Field(ge=1)] = 20
    estimate: bool = True
    _clock: Clock = PrivateAttr(default_factory=Clock)

    @property
    def clock(self) -> Clock:
        """The unit of t, and the date of t = 0 if the case has dates."""
        return self._clock

    @model_validator(mode="wrap")
    @classmethod
    def _set_clock(
        cls, keys: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        """Turn dates into numbers, and leave the clock in the context for the schedules."""
        if not isinstance(keys, dict):
            return handler(keys)
        clock = Clock.checked(keys.get("unit"))
        if is_dated(keys.get("start")):
            clock.origin = as_moment(keys["start"])
            clock.origin_is_given = True
        elif is_dated(keys.get("end")):
            raise ValueError("end is a date or a clock time, so start must be one too")
        dated = [key for key in ("start", "end") if is_dated(keys.get(key))]
        numbers = {key: float(clock.of_moments([as_moment(keys[key])])[0]) for key in dated}
        table = handler(keys | numbers)
        table._clock = clock  # noqa: SLF001
        if info.context is not None:
            info.context["clock"] = clock
        return table

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if self.end <= self.start:
            raise ValueError(f"end must come after start, which is {self.start:g}")
        if np.diff(self.times()).min() <= _ROUNDING * max(abs(self.start), abs(self.end)):
            raise ValueError("some steps vanish in rounding: lower steps, or bring growth nearer 1")
        return self

    def times(self, values: Iterable[Any] = ()) -> Floats:
        """The start and the end of each step, which the switches of these `values` cut in two."""
        powers = np.arange(self.steps) * np.log(self.growth)
        ends = np.exp(powers - powers.max()).cumsum()
        times = np.append(self.start, self.start + (self.end - self.start) * ends / ends[-1])
        times[-1] = self.end
        width = spacing(np.diff(times).max(), self.end - self.start)
        switches = [t for value in values for t in switches_of(value, self.start, self.end, width)]
        cuts = np.array([t for t in switches if self.start < t < self.end])
        after = np.searchsorted(times, cuts)
        share = (cuts - times[after - 1]) / (times[after] - times[after - 1])
        doubles = np.append(after[share > 1 - _SAME], after[share < _SAME] - 1)
        inner = doubles[(doubles > 0) & (doubles < self.steps)]
        return np.union1d(np.delete(times, inner), cuts)


class Eigenvalues(Table):
    """The smallest λ for which the source λ capacity u has the solution u."""

    count: Count
    capacity: Quantity = Data(value=1.0)
