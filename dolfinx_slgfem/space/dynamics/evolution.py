"""A run in time: in a space as long as that follows the fine problem, and else on the fine mesh."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.space.dynamics.bounds import Bounds
from dolfinx_slgfem.space.dynamics.checks import TOLERANCE, Checks, Finding
from dolfinx_slgfem.space.dynamics.drives import Drives
from dolfinx_slgfem.space.dynamics.model import Model
from dolfinx_slgfem.space.dynamics.plan import Plan, Step, checked_times
from dolfinx_slgfem.space.dynamics.state import Readings, State
from dolfinx_slgfem.space.dynamics.stepping import GAMMA, Motion, Stepper
from dolfinx_slgfem.space.identity import fine_space
from dolfinx_slgfem.space.online import Online

__all__ = ["evolve"]

_RICHARDSON = 4 / 3  # the error of a second-order scheme, over its distance from half steps
_FIRST_STAY = 2  # steps on the fine mesh, before the space is tried again
_LONGER = 4  # each stay over the one before
_BUILDS_UP = 1.2  # an error over that at the check before
_WORSE = 2  # times an error that is allowed, or was named: one that deserves a warning
_ON_FINE_MESH = Remedy("fine mesh", words="problem.evolve takes all steps on the fine mesh")
_FALLBACK = Remedy("fallback", words="With fallback=True, the fine mesh takes such steps")


def evolve(
    space: Online,
    f: Any,
    times: Any,
    initial: Any,
    capacity: Any,
    boundary: Any,
    *,
    estimate: bool,
    fallback: bool,
) -> Iterator[State]:
    """What the public `evolve` does. Collective."""
    times = checked_times(times)
    steps = np.diff(times)
    space = space.posed(f)
    whole = space.problem.with_islands()
    if whole is not space.problem:  # no space has modes in them
        space = fine_space(whole)
    drives = Drives(space.problem, f, initial, capacity, boundary, times[0] + GAMMA * steps[0])
    space.check(drives.data)
    span = GAMMA * steps.min(), times[-1] - times[0]
    run = _Run(space, fine_space(whole) if fallback else None, drives, span)
    return (run.take(step) for step in Plan(drives, times, halved=estimate))


class _Leg:
    """A part of a run in one `model`. All methods are collective."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.checks = None if model.basis.is_complete else Checks(model)
        self.steps = 0
        self.x = model.start
        self._finer = model.start  # the same after steps of half the size
        self._stepper = Stepper(model)
        self._readings = Readings(model)

    def attempt(self, step: Step) -> Motion:
        """Where the `step` would lead."""
        return self._stepper.advance(self.x, step.substeps, step.needed)

    def complete(self, step: Step, motion: Motion) -> State:
        """Move on to the end of the `step`."""
        self.x = motion.x
        self.steps += 1
        error = None
        if step.halves:
            finer = self._stepper.advance(self._finer, step.halves, step.needed)
            self._finer = finer.x
            x = _RICHARDSON * (motion.x - finer.x)
            error = State(step.end, x, _RICHARDSON * (motion.rate - finer.rate), self._readings)
        return State(step.end, motion.x, motion.rate, self._readings, error)

    def lead(self) -> Floats:
        """The vector by which the steps of half the size are ahead."""
        return self.model.vector(self._finer - self.x)

    def take_lead(self, lead: Floats, step: Step) -> None:
        """Before the first `step`, let those steps be so far ahead."""
        self._finer = self.x + self._stepper.nearest(lead, step.substeps[0].size)


class _Run:
    """Takes each step in `space`, or in the `fine` one if it may. All methods are collective."""

    def __init__(
        self, space: Online, fine: Online | None, drives: Drives, span: tuple[float, float]
    ) -> None:
        self._space = space
        self._fine = fine
        self._drives = drives
        self._span = span
        self._bounds = Bounds(space.problem, drives)
        self._leg = _Leg(Model(space, drives, span, drives.initial))
        self._stay = _FIRST_STAY / _LONGER
        self._named = 0.0  # the largest error that a warning has named

    def take(self, step: Step) -> State:
        """The state at the end of the next `step`."""
        if self._may_return(step):
            self._switch(self._space, self._leg.model.vector(self._leg.x), step)
        motion = self._leg.attempt(step)
        checks = self._leg.checks
        if checks is None:
            self._bounds.check(step, self._leg.model.vector(motion.x))
            return self._leg.complete(step, motion)
        found = checks.follow(step, motion)
        if found is not None:
            growth = checks.growth(found)
            if self._fine is not None and growth * found.error > TOLERANCE:
                # The layers of a jump will widen, but an error that builds up would do so again.
                self._stay *= np.inf if growth > _BUILDS_UP else _LONGER
                self._leave(self._fine, checks.step_back(), step)
                return self.take(step)
            checks.accept(found)
            self._report(found, step)
        return self._leg.complete(step, motion)

    def _may_return(self, step: Step) -> bool:
        """Whether to try the space again, which then holds the present state too."""
        is_away = self._leg.checks is None and not self._space.basis.is_complete
        return is_away and min(self._leg.steps, step.remaining) >= self._stay and not step.is_sudden

    def _leave(self, fine: Online, before: Finding, step: Step) -> None:
        """Go to the fine mesh, with what the space has missed `before` the `step`."""
        if before.error > _WORSE * TOLERANCE:
            warn(
                f"the last states up to t = {step.end - step.size:.6g} were off by up to "
                f"{before.error:.0%} before a check found it, and the fine mesh takes over: ",
                _ON_FINE_MESH,
            )
        self._switch(fine, before.u + before.missing, step)

    def _switch(self, space: Online, u: Floats, step: Step) -> None:
        lead = self._leg.lead() if step.halves else None
        del self._leg  # and its solvers, before the next take their room
        self._leg = _Leg(Model(space, self._drives, self._span, u))
        if lead is not None:
            self._leg.take_lead(lead, step)

    def _report(self, found: Finding, step: Step) -> None:
        if found.error <= TOLERANCE:
            self._named = 0.0
            self._bounds.check(step, found.u + found.missing)
        elif found.error > _WORSE * self._named:
            self._named = found.error
            warn(
                f"at t = {step.end:.6g} the space is off by about {found.error:.0%}: it is too "
                "early after a change, or parts of the medium are too slow for it. ",
                _FALLBACK,
            )
