"""A run in time, from a user's arguments to its states."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dolfinx_slgfem.space.dynamics.drives import Drives
from dolfinx_slgfem.space.dynamics.model import Model
from dolfinx_slgfem.space.dynamics.state import State
from dolfinx_slgfem.space.dynamics.stepping import GAMMA, Stepper, checked_times
from dolfinx_slgfem.space.identity import fine_space
from dolfinx_slgfem.space.online import Online

__all__ = ["evolve"]


def evolve(
    space: Online, f: Any, times: Any, initial: Any, capacity: Any, boundary: Any
) -> Iterator[State]:
    """What the public `evolve` does. Collective."""
    times = checked_times(times)
    steps = np.diff(times)
    whole = space.problem.with_islands()
    if whole is not space.problem:  # no space has modes in them
        space = fine_space(whole)
    drives = Drives(space.problem, f, initial, capacity, boundary, times[0] + GAMMA * steps[0])
    space.check(drives.data)
    span = GAMMA * steps.min(), times[-1] - times[0]
    stepper = Stepper(Model(space, drives, span), times)
    stepper.warn_if_early()
    return stepper.states()
