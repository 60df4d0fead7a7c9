"""Time steps by the two-stage, diagonally implicit Runge–Kutta scheme of Alexander.

See SIAM J. Numer. Anal. 14 (1977). It is L-stable and of second order, and both stages solve with
the one matrix K + M / (γ Δt). But it turns the sign of modes that decay within a step, and a jump
is made of those. So implicit Euler steps damp a jump first; see Rannacher, Numer. Math. 43 (1984).
"""

from collections.abc import Sequence
from math import isclose
from typing import NamedTuple

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.space.basis import Inverse
from dolfinx_slgfem.space.dynamics.model import Model
from dolfinx_slgfem.space.galerkin import CONVERGED

__all__ = ["GAMMA", "SAME_SIZE", "Motion", "Stepper", "Substep"]

GAMMA = 1 - np.sqrt(0.5)
SAME_SIZE = 1e-9  # steps that differ by this share have one solver

_THIRD = 1 / GAMMA - 3  # the share of its third Euler step that a damped step has room for
_DELICATE = 1e-2  # the solver's shift's share of the energy, from which rounding would show
_CORRECTIONS = 4
_SPARE_SOLVERS = 2  # that are kept for sizes other than the user's


class Substep(NamedTuple):
    """One step of the scheme."""

    size: float
    inner: Floats  # (drives,): their weights at the inner stage
    last: Floats  # and at the end
    is_damped: bool


class Motion(NamedTuple):
    """Where some steps have led, in a model's coefficients."""

    x: Floats  # u
    rate: Floats  # u̇
    integral: Floats  # ∫ u dt over those steps, by the scheme's own rule


class Stepper:
    """Takes steps in `model`, and keeps their solvers. All methods are collective."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._inertia = model.mass.times(model.motions)
        self._solvers: dict[float, Inverse] = {}  # by step size, the latest last
        self._needed: set[float] = set()

    def advance(self, x: Floats, substeps: Sequence[Substep], needed: set[float]) -> Motion:
        """Take the `substeps` from `x`. The sizes that are `needed`, and their halves, recur."""
        self._needed = needed
        integral = np.zeros_like(x)
        for substep in substeps:
            size = self._prepared(substep.size)
            inner = self._stage(x, substep.inner, size)
            if substep.is_damped:
                # Dirichlet values move on, and sources keep the weights that give their integrals.
                drift = GAMMA / (1 - GAMMA) * (substep.last - substep.inner)
                drift *= self.model.drives.is_held
                second = self._stage(inner, substep.inner + drift, size)
                third = self._stage(second, substep.inner + 2 * drift, size)
                known = second + _THIRD * (third - second)
                integral += GAMMA * size * (inner + second + _THIRD * third)
            else:
                known = x + (1 - GAMMA) / GAMMA * (inner - x)
                integral += (1 - GAMMA) * size * inner
            x = self._stage(known, substep.last, size)
            integral += GAMMA * size * x
        return Motion(x, (x - known) / (GAMMA * size), integral)

    def nearest(self, vector: Floats, size: float) -> Floats:
        """The coefficients nearest to a `vector` that is zero where u is held."""
        model = self.model
        size = self._prepared(size)
        shifted = model.problem.operator.shifted(model.drives.mass, 1 / (GAMMA * size))
        w = self._solve(model.basis.restrict([shifted.apply(vector)]), size)
        return np.append(w, np.zeros(model.given.shape[0]))

    def _prepared(self, size: float) -> float:
        """The size like this one for which there is now a solver."""
        alike = (known for known in self._solvers if isclose(known, size, rel_tol=SAME_SIZE))
        size = next(alike, size)
        if size in self._solvers:
            self._solvers[size] = self._solvers.pop(size)
            return size
        spare = [known for known in self._solvers if not self._recurs(known)]
        for known in spare[::-1][_SPARE_SOLVERS - 1 :]:
            del self._solvers[known]
        model = self.model
        self._solvers[size] = model.stiffness.shifted_inverse(model.mass, 1 / (GAMMA * size))
        return size

    def _recurs(self, size: float) -> bool:
        sizes = np.fromiter(self._needed, float)[:, None]
        return bool(np.isclose(sizes, [size, 2 * size], rtol=SAME_SIZE, atol=0).any())

    def _solve(self, load: Floats, size: float) -> Floats:
        """K does not resist a closed domain's motions, so M alone gives their share."""
        model = self.model
        net = model.basis.products(model.motions, load)
        w = self._solvers[size].solve(load - self._inertia @ net)
        return w + model.motions @ (GAMMA * size * net - model.basis.products(self._inertia, w))

    def _stage(self, known: Floats, p: Floats, size: float) -> Floats:
        """The x with the drives' weights `p` for which ẋ = (x − `known`) / (γ `size`)."""
        model = self.model
        basis = model.basis
        n = basis.size
        shift = 1 / (GAMMA * size)
        stored = model.mass.times(known[:n, None])[:, 0] + model.masses @ (known[n:] - p)
        load = (model.loads @ p + shift * stored)[:, None]
        w = self._solve(load, size)
        x = np.append(w, p)
        if self._solvers[size].shift_share(w, load) <= _DELICATE:
            return x
        for _ in range(_CORRECTIONS):
            rest = basis.restrict([model.residual(x, shift * (x - known))])
            correction = self._solve(rest, size)
            x[:n] += correction[:, 0]
            if abs(basis.dots(correction, rest)) <= CONVERGED * abs(basis.dots(w, load)):
                break
        return x
