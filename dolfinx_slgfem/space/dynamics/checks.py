"""How far a run in a space is from the same steps on the fine mesh, and when to find that out."""

from typing import NamedTuple

import numpy as np

from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.dynamics.model import Model
from dolfinx_slgfem.space.dynamics.plan import Step
from dolfinx_slgfem.space.dynamics.stepping import Motion

__all__ = ["TOLERANCE", "Checks", "Finding"]

TOLERANCE = 3e-2  # in energy, and at any node

# Ratios between the times of two checks:
_WHILE_GROWING = 1.45
_SOONEST = 1.95
_LATEST = 3.95
_NEW = 2  # times as large or as fast as any that was checked: a change that needs its own check
_SLOW_GRAIN = 8  # M outweighs K in slow modes, so a few iterations find them at any length
_FADED = 1e-2  # of the largest that a solution has been: the least size for its error
_EVEN = 1e-3  # of its change: the same, for one that rises evenly and so has no energy
_ROUNDING = 1e-9  # of its values: the same


class Finding(NamedTuple):
    """What a check has found."""

    u: Floats  # the vector of the solution in the space
    missing: Floats  # about what it lacks of that on the fine mesh
    error: float  # the larger of the relative errors in energy and at a node


class _Point(NamedTuple):
    """The end of a step."""

    motion: Motion  # with the integral since the last check
    elapsed: float  # since that check
    age: float  # as in `Step`


class Checks:
    """Follows the error of a run in `model`, from its start on. All methods are collective.

    The error solves M ė + K e = r, with the fine residual r. Its quick modes follow r as it is
    now, but its slow ones, as in a tight inclusion, keep all that r has ever been. So a check takes
    one long step with the integral of r since the last check, and a short one with r itself.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        start = model.start
        self._point = _Point(Motion(start, 0 * start, 0 * start), 0.0, 0.0)
        self._before = self._point
        self._checked = start  # the coefficients at the last check
        self._initial = model.vector(start)
        self._found = Finding(self._initial, np.zeros_like(self._initial), 0.0)
        self._largest = np.zeros(2)  # the solution's sizes, in energy and in range
        self._changes: Floats | float = 0.0  # by factor: the largest that was checked
        self._shortest = np.inf  # the same for the steps after sudden changes
        self._time = 0.0  # since the start, or the last sudden change that was checked
        self._due = 0.0  # the next check's time, counted alike

    def follow(self, step: Step, motion: Motion) -> Finding | None:
        """Take note of a step. If it is time for a check, this is its finding."""
        integral = self._point.motion.integral + motion.integral
        self._before = self._point
        elapsed = self._point.elapsed + step.size
        self._point = _Point(motion._replace(integral=integral), elapsed, step.age)
        is_larger = bool((step.changes > _NEW * self._changes).any())
        is_faster = step.is_sudden and _NEW * step.size < self._shortest
        if step.is_sudden and (is_larger or is_faster):
            self._shortest = min(self._shortest, step.size)
            self._time = self._due = 0.0
        self._time += step.size
        if self._time < self._due and step.remaining and not is_larger:
            return None
        found = self._estimate(self._point)
        # An error may grow as the square of the time, as when a front reaches a slow part.
        ratio = np.sqrt(TOLERANCE / found.error) if found.error else np.inf
        soonest = _WHILE_GROWING if found.error > self._found.error else _SOONEST
        self._due = self._time * float(np.clip(ratio, soonest, _LATEST))
        self._changes = np.maximum(self._changes, step.changes)
        return found

    def growth(self, found: Finding) -> float:
        """The factor by which the error just `found` may grow until the next check."""
        has_jumped = self._point.elapsed >= self._time
        if has_jumped or not self._found.error:
            return 1.0
        return float(np.clip(found.error / self._found.error, 1, _WHILE_GROWING**2))

    def accept(self, found: Finding) -> None:
        """Go on from the state that has just been checked."""
        motion = self._point.motion
        self._found = found
        self._checked = motion.x
        self._point = _Point(motion._replace(integral=0 * motion.x), 0.0, self._point.age)

    def step_back(self) -> Finding:
        """The finding for the state before the one that has just been checked."""
        return self._estimate(self._before) if self._before.elapsed else self._found

    def _estimate(self, point: _Point) -> Finding:
        model = self._model
        mass = model.drives.mass
        grain = model.basis.grain
        x, rate, integral = point.motion
        recent = min(point.age, point.elapsed)
        now = model.residual(x, rate)
        earlier = model.residual(integral, x - self._checked) - recent * now
        earlier += mass.apply(self._found.missing)
        kept = self._solve(earlier / point.elapsed, point.elapsed, min(grain, _SLOW_GRAIN))
        missing = self._solve(now + mass.apply(kept) / recent, recent, grain)
        u = model.vector(x)
        return Finding(u, missing, self._relative(missing, u, recent))

    def _solve(self, load: Floats, time: float, grain: int) -> Floats:
        """With K + M / `time`, for errors that are at most `grain` fine cells long."""
        model = self._model
        shifted = model.problem.operator.shifted(model.drives.mass, 1 / time)
        return shifted.rough_solution(load, grain)

    def _relative(self, missing: Floats, u: Floats, time: float) -> float:
        model = self._model
        operator = model.problem.operator
        change = u - self._initial
        parts = (u, -u, np.abs(change), np.abs(missing))
        own = np.array([part.max(initial=-np.inf, where=operator.live) for part in parts])
        high, minus_low, moved, worst = operator.layout.comm.allreduce(own, np.maximum)
        energy = FineSystem(operator, model.drives.data, u).size(u)
        energy += _EVEN * np.sqrt(model.drives.mass.energy(change) / time)
        spread = high + minus_low + _EVEN * moved + _ROUNDING * max(high, minus_low)
        self._largest = np.maximum(self._largest, [energy, spread])
        sizes = np.maximum([energy, spread], _FADED * self._largest)
        errors = np.array([np.sqrt(operator.energy(missing)), worst])
        return float(np.divide(errors, sizes, out=np.zeros(2), where=sizes > 0).max())
