"""The course of the users' factors within one step: their integrals, and where they jump."""

from collections.abc import Callable
from math import ceil

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.fine import EPSILON

__all__ = ["SAME_TIME", "Course", "spacing"]

SAME_TIME = 1e-6  # of a step

# The least numbers of times at which a factor is read:
_IN_RUN = 2048
_IN_STEP = 8
_MOST_PANELS = 4096  # that are halved at once
_SHORT_OF_END = 1e-9  # of a step: a factor that jumps at its end must not count in it
_NARROWEST = 1e-12  # of a step: a panel that is still rough at this width holds a jump
_SMOOTH = 1e-6  # of a factor's scale: the fourth difference on a panel that needs no halving
_LEVEL = 0.1  # the share of a factor's size that counts in its scale, beside its range
_LEAST_JUMP = 1e-4  # of that scale


def spacing(size: float, duration: float) -> float:
    """The longest pulse that may go unseen in a step of this `size`, in a run this long."""
    return min(size / _IN_STEP, duration / _IN_RUN)


class Course:
    """Parabolas through the factors from `start` to `end`, by the adaptive Simpson rule.

    See Lyness, J. ACM 16 (1969). Nothing here communicates.

    Args:
        read: From n times to the factors' values (n, factors).
        start: Of the step.
        end: Of the step.
        duration: Of the run.
        seen: (2, factors): their least and largest values before this step.
    """

    def __init__(
        self,
        read: Callable[[Floats], Floats],
        start: float,
        end: float,
        duration: float,
        seen: Floats,
    ) -> None:
        self._read = read
        self._start = start
        self._end = end
        self._size = end - start
        self._rounding = min(4 * EPSILON * max(abs(start), abs(end)), self._size / 4)
        self._margin = max(_SHORT_OF_END * self._size, self._rounding)
        count = ceil(self._size / spacing(self._size, duration) / 4)  # panels of five times
        times = np.linspace(start, end, 2 * count + 1)
        values = self._inside(times)
        self.first = values[0]
        self.extremes = np.array([values.min(axis=0), values.max(axis=0)])  # within the step
        self.jumps = np.zeros(0)  # the last time before each
        self.doubt = 0.0  # of the factors' scales: what their means may still be off by
        triples = 2 * np.arange(count)[:, None] + np.arange(3)
        # (panels, 3) and (panels, 3, factors): each parabola's ends and middle.
        self._times, self._values = self._refined(times[triples], values[triples], seen)

    def before(self, time: float) -> Floats:
        """(factors,): their values just before `time`, and before any jump that is as near."""
        near = self.jumps[(time - SAME_TIME * self._size < self.jumps) & (self.jumps <= time)]
        return self._read(np.array([near.min(initial=time) - self._margin]))[0]

    def mean(self, start: float, end: float) -> Floats:
        """(factors,): their means between these times."""
        left, _, right = self._times.T
        widths = right - left
        ends = np.clip(np.array([[start], [end]]), left, right) - left
        s = np.divide(ends, widths, out=np.zeros_like(ends), where=widths > 0)
        # The integrals of the three Lagrange polynomials, from 0 to s.
        cubes = 2 * s**3 / 3
        integrals = np.stack([cubes - 1.5 * s**2 + s, 2 * (s**2 - cubes), cubes - s**2 / 2], -1)
        weights = widths[:, None] * (integrals[1] - integrals[0])
        if weights.sum() == 0:
            return self.before(end)
        return self.first + np.tensordot(weights / weights.sum(), self._values - self.first)

    def roughness(self, start: float, end: float) -> Floats:
        """(factors,): how far Simpson's rule between these times misses their means."""
        first, middle = self._read(np.array([start + self._margin, (start + end) / 2]))
        return np.abs((first + 4 * middle + self.before(end)) / 6 - self.mean(start, end))

    def _inside(self, times: Floats) -> Floats:
        """The values at `times`, of which none is read at the very ends of the step."""
        return self._read(np.clip(times, self._start + self._margin, self._end - self._margin))

    def _refined(self, times: Floats, values: Floats, seen: Floats) -> tuple[Floats, Floats]:
        """Halve the panels until each is smooth or holds a jump."""
        done_times = []
        done_values = []
        narrowest = max(_NARROWEST * self._size, 2 * self._rounding)
        while len(times):
            quarters = (times[:, :-1] + times[:, 1:]) / 2
            more = self._inside(quarters.ravel()).reshape(len(times), 2, -1)
            times = np.insert(times, [1, 2], quarters, axis=1)
            values = np.insert(values, [1, 2], more, axis=1)
            scale = self._scale(more, seen)
            roughness = (np.abs(np.diff(values, 4, axis=1)[:, 0]) / scale).max(axis=1)
            widths = times[:, -1] - times[:, 0]
            steps = (np.abs(values[:, -1] - values[:, 0]) / scale).max(axis=1)
            is_narrow = widths <= narrowest
            self.jumps = np.union1d(self.jumps, times[is_narrow & (steps > _LEAST_JUMP), 0])
            is_open = (roughness > _SMOOTH) & ~is_narrow
            if is_open.sum() > _MOST_PANELS:
                self.doubt = float(roughness @ widths) / self._size / 12
                is_open[:] = False
            is_open = np.tile(is_open, 2)
            times = np.concatenate([times[:, :3], times[:, 2:]])
            values = np.concatenate([values[:, :3], values[:, 2:]])
            done_times.append(times[~is_open])
            done_values.append(values[~is_open])
            times = times[is_open]
            values = values[is_open]
        return np.concatenate(done_times), np.concatenate(done_values)

    def _scale(self, more: Floats, seen: Floats) -> Floats:
        """(factors,): what their roughness is measured by, now that `more` values are known."""
        self.extremes[0] = np.minimum(self.extremes[0], more.min(axis=(0, 1)))
        self.extremes[1] = np.maximum(self.extremes[1], more.max(axis=(0, 1)))
        low = np.minimum(self.extremes[0], seen[0])
        high = np.maximum(self.extremes[1], seen[1])
        scale = high - low + _LEVEL * np.maximum(high, -low)
        return np.where(scale > 0, scale, 1)
