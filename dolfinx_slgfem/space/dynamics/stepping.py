"""Time steps by Alexander's two-stage, diagonally implicit Runge–Kutta scheme.

It is L-stable and of second order, both stages solve with the one matrix K + M / (γ Δt), and it
never takes the sources at the start of a step, where they may have just jumped.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import real_array
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.solvers.fine import EPSILON
from dolfinx_slgfem.space.basis import Inverse
from dolfinx_slgfem.space.dynamics.model import Model
from dolfinx_slgfem.space.dynamics.state import Readings, State
from dolfinx_slgfem.space.galerkin import CONVERGED

__all__ = ["GAMMA", "Stepper", "checked_times"]

GAMMA = 1 - np.sqrt(0.5)
_SHORT_OF_END = 1e-9  # of a step: a factor that jumps at its end must not count in it
_EARLY_ERROR = 3e-2
_DELICATE = 1e-2  # the solver's shift's share of the energy, from which rounding would show
_CORRECTIONS = 4


def checked_times(times: Any) -> Floats:
    """A copy of a user's times, which must ascend."""
    values = real_array("times", list(times) if isinstance(times, Iterator) else times).copy()
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise ValueError(
            f"times must list the start and one or more later times, all finite, not {times!r:.80}"
        )
    if (back := np.diff(values) <= 0).any():
        i = back.argmax()
        raise ValueError(f"times must increase, but {values[i + 1]:g} follows {values[i]:g}")
    return values


class Stepper:
    """Takes `model` through the `times`. All methods are collective."""

    def __init__(self, model: Model, times: Floats) -> None:
        self._model = model
        self._times = times
        self._inertia = model.mass.times(model.motions)
        self._solvers: dict[float, Inverse] = {}
        # Steps that differ by the rounding of the times alone are one size.
        self._sizes, noise = np.diff(times), 8 * EPSILON * np.abs(times).max()
        size = -np.inf
        for i in self._sizes.argsort():
            if self._sizes[i] > size + min(noise, 1e-3 * abs(size)) + 1e-9 * size or size < 0:
                size = self._sizes[i]
            self._sizes[i] = size

    def states(self) -> Iterator[State]:
        """The state at each time but the first."""
        model, sizes, x = self._model, self._sizes.tolist(), self._model.start
        readings, last_use = Readings(model), {size: i for i, size in enumerate(sizes)}
        for i, size in enumerate(sizes):
            start, end = self._times[i : i + 2].tolist()
            before = max(_SHORT_OF_END * size, min(4 * EPSILON * abs(end), size / 4))
            weights = map(model.drives.weights, (start + GAMMA * size, end - before))
            x, rate = self._step(x, size, *weights)
            if last_use[size] == i:
                del self._solvers[size]
            yield State(end, x, rate, readings)

    def warn_if_early(self) -> None:
        """Try single steps from the start, each four times longer, until one is accurate."""
        elapsed = self._times[1:] - self._times[0]
        elapsed[0] = self._sizes[0]
        i, first = 0, self._trial(elapsed[0])
        if (error := first) <= _EARLY_ERROR:
            return
        while error > _EARLY_ERROR and i < len(elapsed) - 1:
            i = min(int(elapsed.searchsorted(3.99 * elapsed[i])), len(elapsed) - 1)
            error = self._trial(elapsed[i])
            self._solvers.pop(elapsed[i])
        trusted = (
            f"Results can be trusted from t = {self._times[i + 1]:.4g} on, which is "
            f"{elapsed[i]:.3g} after the start or a sudden change"
            if error <= _EARLY_ERROR
            else f"At the last time it is still {error:.0%}"
        )
        warn(
            f"t = {self._times[1]:.4g} is too early for this space: its energy error there is "
            f"about {first:.0%}. {trusted}. ",
            Remedy("smaller cells", words="Smaller coarse cells or more modes reach earlier times"),
        )

    def _trial(self, size: float) -> float:
        """The relative error of one step: for the drives at the start, or those yet to come."""
        model, n = self._model, self._model.basis.size
        weights = model.drives.weights(self._times[0] + GAMMA * self._sizes[0])
        trials = [(model.start, weights)]
        if (later := (weights == 0) & (model.start[n:] == 0)).any():
            trials.append((0 * model.start, 1.0 * later))
        errors = []
        for start, p in trials:
            # Three implicit Euler steps go about as far, and leave no ripples of their own.
            stage = self._stage(size)
            x = stage(before := stage(stage(start, p), p), p)
            rate = (x - before) / (GAMMA * size)
            u, change = (model.vector(c) for c in (x, x - start))
            system = FineSystem(model.problem.operator, model.drives.data, u)
            energy = system.size(u) ** 2
            # A solution that rises evenly has no energy, and its rounding is no error.
            energy += 1e-6 * model.drives.mass.energy(change) / size
            shifted = model.problem.operator.shifted(model.drives.mass, 1 / size)
            missed = shifted.rough_energy(model.residual(x, rate), model.basis.grain)
            errors.append(np.sqrt(missed / energy) if energy else 0.0)
        return max(errors)

    def _step(self, x: Floats, size: float, inner: Floats, last: Floats) -> tuple[Floats, Floats]:
        """The coefficients of u and u̇ a step later, for the drives' weights at the two stages."""
        stage = self._stage(size)
        known = x + (1 - GAMMA) / GAMMA * (stage(x, inner) - x)
        x = stage(known, last)
        return x, (x - known) / (GAMMA * size)

    def _stage(self, size: float) -> Callable[[Floats, Floats], Floats]:
        """A function from `known` and the weights to the x with ẋ = (x − known) / (γ `size`)."""
        model, n, shift = self._model, self._model.basis.size, 1 / (GAMMA * size)
        if size not in self._solvers:
            self._solvers[size] = model.stiffness.shifted_inverse(model.mass, shift)
        solver = self._solvers[size]

        def solve(load: Floats) -> Floats:
            """K does not resist a closed domain's motions, so M alone gives their share."""
            net = model.basis.products(model.motions, load)
            w = solver.solve(load - self._inertia @ net)
            return w + model.motions @ (net / shift - model.basis.products(self._inertia, w))

        def stage(known: Floats, p: Floats) -> Floats:
            stored = model.mass.times(known[:n, None])[:, 0] + model.masses @ (known[n:] - p)
            load = (model.loads @ p + shift * stored)[:, None]
            x = np.append(w := solve(load), p)
            for _ in range(_CORRECTIONS * (solver.shift_share(w, load) > _DELICATE)):
                rest = model.basis.restrict([model.residual(x, shift * (x - known))])
                x[:n] += (step := solve(rest))[:, 0]
                if abs(model.basis.dots(step, rest)) <= CONVERGED * abs(model.basis.dots(w, load)):
                    break
            return x

        return stage
