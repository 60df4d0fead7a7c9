"""How each of a user's steps is taken: cut at jumps, and in shorter parts just after them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.solvers.fine import EPSILON
from dolfinx_slgfem.space.dynamics.course import SAME_TIME, Course
from dolfinx_slgfem.space.dynamics.drives import Drives
from dolfinx_slgfem.space.dynamics.stepping import GAMMA, SAME_SIZE, Substep

__all__ = ["Plan", "Step", "checked_times"]

_PARTS = 4  # of a step that is long for the time since a jump
_LONG = 0.6  # of that time
_MOST_PIECES = 32  # into which the factors may cut a step
_SMOOTH = 0.5  # of what the stages miss of a factor's mean: the most that Simpson's rule may miss
_MOST_ROUNDING = 1e-3  # of a step: what the rounding of the times may change it by
# Shares of the range that a factor has had so far:
_JUMP = 1e-3
_MISFIT = 0.05  # of the mean that a piece's two stages see
_SWING = 0.1  # within a step, which is sudden if also so many times those just before:
_FASTER = 4
_DOUBT = 1e-3
_NOISE = 1e-9  # of a factor's size: the least range


def checked_times(times: Any) -> Floats:
    """A copy of a user's times, which must ascend."""
    values = real_array("times", list(times) if isinstance(times, Iterator) else times).copy()
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise ValueError(
            f"times must list the start and one or more later times, all finite, not {times!r:.80}"
        )
    back = np.diff(values) <= 0
    if back.any():
        i = back.argmax()
        raise ValueError(f"times must increase, but {values[i + 1]:g} follows {values[i]:g}")
    return values


@dataclass(frozen=True, eq=False)
class Step:
    """The way from one of the user's times to the next."""

    end: float
    size: float
    substeps: list[Substep]
    halves: list[Substep]  # the same in twice as many, if they are wanted
    age: float  # at its end: the time since the start, or since the last sudden change
    is_sudden: bool  # whether it has either
    changes: Floats  # (factors,): how far each has moved since the step before
    reach: Floats  # (2, drives): their least and largest weights so far
    remaining: int  # steps after it
    needed: set[float]  # those of the user's step sizes that will come again


class _Span(NamedTuple):
    start: float
    end: float
    is_damped: bool = False


class Plan:
    """The steps through `times`, each made only when it is asked for. Collective."""

    def __init__(self, drives: Drives, times: Floats, *, halved: bool) -> None:
        self._drives = drives
        self._times = times.tolist()
        self._sizes = _sizes(times).tolist()
        self._halved = halved
        self._jumped = self._times[0]  # the time of the last sudden change
        self._seen = np.outer([np.inf, -np.inf], np.ones(drives.count))
        self._last: Floats | None = None  # the factors at the end of the step before
        self._swings = np.zeros(drives.count)  # their ranges within the last steps
        self._has_warned = False

    def __iter__(self) -> Iterator[Step]:
        last_use = {size: i for i, size in enumerate(self._sizes)}
        needed = set(last_use)
        for i, size in enumerate(self._sizes):
            if last_use[size] == i:
                needed = needed - {size}
            with together(self._drives.comm):
                step = self._step(i, needed)
            yield step

    def _step(self, i: int, needed: set[float]) -> Step:
        start, end = self._times[i : i + 2]
        size = self._sizes[i]
        if self._drives.count:
            duration = self._times[-1] - self._times[0]
            course = Course(self._drives.factors, start, end, duration, self._seen)
            spans, changes = self._follow(course, start, end)
        else:
            course = None
            spans = list(self._graded(start, end))
            changes = self._swings
        stretch = size / (end - start)
        halves = [half for span in spans for half in _parts(span, 2)] if self._halved else []
        return Step(
            end=end,
            size=size,
            substeps=[self._substep(course, span, stretch) for span in spans],
            halves=[self._substep(course, span, stretch) for span in halves],
            age=end - self._jumped or size,
            is_sudden=self._jumped >= start,
            changes=changes,
            reach=np.array([self._drives.weights(values) for values in self._seen]),
            remaining=len(self._sizes) - 1 - i,
            needed=needed,
        )

    def _follow(self, course: Course, start: float, end: float) -> tuple[list[_Span], Floats]:
        """The spans that follow the factors through a step, and how far these have moved."""
        self._warn_of_doubt(course, end)
        low, high = course.extremes
        self._seen = np.array([np.minimum(self._seen[0], low), np.maximum(self._seen[1], high)])
        ranges = self._seen[1] - self._seen[0] + _NOISE * np.abs(self._seen).max(axis=0)
        last = course.first if self._last is None else self._last
        if (np.abs(course.first - last) > _JUMP * ranges).any():
            self._jumped = start

        cuts = _cuts(course.jumps, start, end)
        spans: list[_Span] = []
        is_steep = False
        for left, right in pairwise([start, *cuts, end]):
            if left != start:
                self._jumped = left
            edges = _resolved(course, left, right, _MISFIT * ranges)
            is_steep |= len(edges) > 2
            spans += [span for piece in pairwise(edges) for span in self._graded(*piece)]

        swings = high - low
        if self._last is not None and not cuts:
            is_steep |= (swings > np.maximum(_SWING * ranges, _FASTER * self._swings)).any()
        if is_steep:
            self._jumped = end
        self._swings = np.maximum(swings, self._swings / 2)  # a wave is slow only at its crest
        self._last = course.before(end)
        changes = np.maximum(high, last) - np.minimum(low, last)
        return spans, np.where(changes > _JUMP * ranges, changes, 0)

    def _graded(self, start: float, end: float) -> Iterator[_Span]:
        """One span, or soon after a jump several, of which the first may have to damp it."""
        age = start - self._jumped
        if end - start <= _LONG * age:
            return iter([_Span(start, end)])
        return _parts(_Span(start, end, end - start > _PARTS * age), _PARTS)

    def _substep(self, course: Course | None, span: _Span, stretch: float) -> Substep:
        """The inner stage takes the weights with which the scheme's integrals are exact."""
        size = stretch * (span.end - span.start)
        if course is None:
            weights = self._drives.weights(np.zeros(0))
            return Substep(size, weights, weights, span.is_damped)
        last = course.before(span.end)
        inner = last + (course.mean(span.start, span.end) - last) / (1 - GAMMA)
        is_held = self._drives.is_held[2:]
        if is_held.any():
            # Where Dirichlet values are smooth, their own values give the better fluxes.
            own = course.before(span.start + GAMMA * (span.end - span.start))
            is_smooth = course.roughness(span.start, span.end) <= _SMOOTH * np.abs(inner - own)
            inner = np.where(is_held & is_smooth, own, inner)
        weights = self._drives.weights(inner)
        return Substep(size, weights, self._drives.weights(last), span.is_damped)

    def _warn_of_doubt(self, course: Course, end: float) -> None:
        if course.doubt > _DOUBT and not self._has_warned:
            self._has_warned = True
            warn(
                f"a factor changes thousands of times in the step to t = {end:.6g}, and its "
                "integral may be wrong: give its mean instead, or ",
                Remedy("more steps", words="more times"),
            )


def _sizes(times: Floats) -> Floats:
    """The steps' sizes. Those that differ by the rounding of the times alone are one."""
    sizes = np.diff(times)
    noise = 8 * EPSILON * np.abs(times).max()
    size = 0.0
    for i in sizes.argsort():
        if sizes[i] > size + min(noise, _MOST_ROUNDING * size) + SAME_SIZE * size:
            size = sizes[i]
        sizes[i] = size
    return sizes


def _parts(span: _Span, count: int) -> Iterator[_Span]:
    """So many equal parts, of which only the first is damped like `span`."""
    edges = np.linspace(span.start, span.end, count + 1).tolist()
    for i, (start, end) in enumerate(pairwise(edges)):
        yield _Span(start, end, span.is_damped and i == 0)


def _cuts(jumps: Floats, start: float, end: float) -> list[float]:
    """The `jumps` that lie apart from each other and from the ends, unless they are too many."""
    gap = max(SAME_TIME * (end - start), 64 * EPSILON * abs(end))
    is_apart = np.diff(jumps, prepend=start) > gap
    cuts = jumps[is_apart & (jumps < end - gap)].tolist()
    return cuts if len(cuts) < _MOST_PIECES else []


def _resolved(course: Course, start: float, end: float, allowed: Floats) -> list[float]:
    """Edges from `start` to `end`, between which the two stages see the factors' means."""
    edges = [start]
    ahead = [end]
    shortest = max(SAME_TIME * (end - start), 64 * EPSILON * abs(end))
    while ahead:
        left = edges[-1]
        right = ahead[-1]
        inner = course.before(left + GAMMA * (right - left))
        seen = (1 - GAMMA) * inner + GAMMA * course.before(right)
        fits = (np.abs(seen - course.mean(left, right)) <= allowed).all()
        if fits or right - left < shortest:
            edges.append(ahead.pop())
        elif len(edges) + len(ahead) > _MOST_PIECES:
            return [start, end]
        else:
            ahead.append((left + right) / 2)
    return edges
