"""The fine solution to a tolerance, and the distance of any function from it."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Message, Remedy, warn
from dolfinx_slgfem.solvers.fine import EPSILON, LOWER_CONTRAST

__all__ = ["LARGE_ERROR", "FineSystem", "Solution", "lost_energy", "warn_of_lost_energy"]

LARGE_ERROR = 1e-2  # the relative error from which a result deserves a warning

_FULL = 1e-12  # the tolerance where none is given
_RESTARTS = 5
_ESTIMATE = 0.4  # an error that is known this well has at least nine tenths of its norm
_UNSUSPICIOUS = 0.25  # of an error: the least that shows in its residual, scaled by the diagonal
_FLAT = 100  # times its rounding, below which a function's variation counts as none
_FLOOR = 1e4  # times its rounding: the least size of a function
_HIGH_CONTRAST = 1e11
_CONSTANT = 1e-9  # a function's range over its size, below which it is constant
_TYPICAL_FLUX = 1e-2  # the share of the worst rounding of fluxes that shows
_LOST_STRAINS = 1e-4  # the relative errors from rounding that deserve a warning
_LOST_FLUXES = 1e-6
_TYPICAL = 0.1  # the share of the worst rounding that beams and laminates show
_LESS_ROUNDING = f"subtract any large constant from the boundary values, or {LOWER_CONTRAST}"


@dataclass(frozen=True, eq=False)
class Solution:
    """A fine solution, and how well it is known."""

    vector: Floats
    error: float  # a bound on its error's energy norm
    variation: float  # its energy norm without any offset, or 0 if it is constant on each piece
    iterations: int


@dataclass(frozen=True, eq=False)
class FineSystem:
    """Ku = `load`, with the boundary values of `data`. All methods are collective."""

    operator: FineOperator
    data: BoundaryValues
    load: Floats

    def residual(self, u: Floats) -> Floats:
        """The vector load − Ku, in the rows of the Dirichlet nodes too."""
        return self.load - self.operator.apply(u) if self._any(u) else self.load

    def size(self, u: Floats) -> float:
        """What errors are relative to: the energy norm of `u`, without what an offset adds to it.

        A Robin term or a reaction would count 300 K in full, and hide any error in a drop of 1 K.
        Of a function that is constant on each piece of the domain, its level is all there is.
        """
        variation = self._variation(u)
        if variation and self.data.has_one_level:  # how far u rises above it is no offset
            return max(variation, self._norm(u - self.data.level))
        return variation or max(self._norm(u), _FLOOR * self._rounding(u))

    def solve(self, rtol: float | None, start: Floats | None = None) -> Solution:
        """The solution to `rtol`, or as far as rounding allows; `start` has the Dirichlet values.

        Raises a `RuntimeError` where that fails, and warns where rounding leaves few digits.
        """
        solution = self.approach(rtol or _FULL, self.data.start if start is None else start)
        u = solution.vector
        error = solution.error
        variation = solution.variation
        if variation and error > (rtol or LARGE_ERROR) * variation:
            what = "the fine solution" if rtol is None else Remedy("rtol", rtol)
            raise RuntimeError(
                Message(
                    what,
                    f" was not reached: rounding leaves {error / variation:.0e}. "
                    f"Ask for a larger rtol, {_LESS_ROUNDING}",
                )
            )
        if not self.operator.matrix.by_differences and (variation or self._any(self.load)):
            self._check_strains(u, rtol)
        self._warn_of_rounding(u, variation, error if rtol is None else 0.0)
        return solution

    def approach(self, rtol: float, u: Floats) -> Solution:
        """From `u` to within `rtol` of the solution, or until rounding ends it."""
        free = self.operator.free
        solver = self.operator.solver
        solver.expect(1, rtol)
        variation = 0.0
        iterations = 0

        def goal(step: Floats, _: Floats) -> Floats:
            nonlocal variation  # not the size: a constant start says nothing of the solution
            candidate = u + free.with_ghosts(step)[:, 0]
            variation = self._variation(candidate)
            return np.array([max(rtol * variation, 4 * self._rounding(candidate))])

        # An iteration's own residual falls for ever, so it restarts until the true one is small.
        for _ in range(_RESTARTS):
            result = solver.solve(free.free_part(self.residual(u)[:, None]), goal)
            u = u + free.with_ghosts(result.solutions)[:, 0]
            iterations += result.iterations
            if result.iterations <= 2 * solver.is_direct:
                break
        error = float(result.errors[0])
        return Solution(u, error and max(error, self._rounding(u) / 4), variation, iterations)

    def error(self, u: Floats) -> tuple[Floats, float]:
        """About the vector that `u` lacks of the solution, and that solution's size.

        It takes a few iterations on the residual, which find the error's energy from below.
        """
        error = self.operator.solve(self.residual(u)[:, None], _ESTIMATE)[:, 0]
        size = self.size(u + error)
        if self._norm(error) > size / 2:  # what is left of it would hide the solution's size
            solution = self.approach(0.1, u + error)
            return solution.vector - u, self.size(solution.vector)
        return error, size

    def estimate(self, u: Floats) -> float:
        """The energy norm of `u`'s error, relative to the solution's `size`."""
        error, size = self.error(u)
        norm = self._norm(error)
        return norm / size if size else (np.inf if norm else 0.0)

    def least_error(self, u: Floats, allowed: float, length: int) -> float:
        """A rough lower bound on the `estimate`, with no solver, and one product if it is small.

        It sees errors that are up to `length` fine cells long. Those that matter leave a residual
        that is not far below what is `allowed`, and only then does it iterate.
        """
        operator = self.operator
        residual = self.residual(u)
        diagonal = operator.free.diagonal
        own = operator.free.free_part(residual[:, None])[:, 0]
        squares = np.divide(own * own, diagonal, out=np.zeros_like(own), where=diagonal > 0)
        size = self.size(u)
        if operator.layout.total(squares) <= (_UNSUSPICIOUS * allowed * size) ** 2:
            return 0.0
        error = operator.rough_solution(residual, length)
        size = self.size(u + error)
        return self._norm(error) / size if size else 0.0

    def _variation(self, u: Floats) -> float:
        """The energy norm of `u` from its value nearest zero, or 0 if rounding is all of it.

        On Robin facets, u is taken from the ambient value if that is closer.
        """
        operator = self.operator
        comm = operator.layout.comm
        if not operator.matrix.resists_level:
            energy = operator.energy(u)
        else:
            low = comm.allreduce(u.min(initial=np.inf, where=operator.live), min)
            high = comm.allreduce(u.max(initial=-np.inf, where=operator.live), max)
            shifted = u - np.clip(0, low, high)
            from_level, from_ambient = self.data.robin_energies(shifted, u)
            energy = operator.energy(shifted) - max(0.0, from_level - from_ambient)
        noise = max((_FLAT * self._rounding(u)) ** 2, _energy_noise(self.operator, u))
        return float(np.sqrt(energy)) if energy > noise else 0.0

    def _check_strains(self, u: Floats, rtol: float | None) -> None:
        loss = lost_energy(self.operator, u)
        if rtol is None:
            warn_of_lost_energy(loss, "the fine solution")
        elif loss > rtol:
            why = _loss_in_words(loss, "the fine solution")
            raise RuntimeError(Message(Remedy("rtol", rtol), f" was not reached: {why}"))

    def _norm(self, u: Floats) -> float:
        return float(np.sqrt(self.operator.energy(u)))

    def _any(self, values: Floats) -> bool:
        return bool(self.operator.layout.comm.allreduce(bool(values.any()), max))

    def _rounding(self, u: Floats) -> float:
        """About the energy norm of a change in the last digit of each of `u`'s values."""
        diagonal = self.operator.free.diagonal
        own = u[: len(diagonal)]
        comm = self.operator.layout.comm
        gain = 1.0
        if not self.operator.matrix.by_differences:  # each product then adds such an error
            gain = self.operator.free.contrast
        return EPSILON * float(np.sqrt(gain * comm.allreduce(diagonal * own @ own)))

    def _warn_of_rounding(self, u: Floats, variation: float, error: float) -> None:
        """Where A is large, the last digit of u is a large flux: compare it with the real ones."""
        comm = self.operator.layout.comm
        diagonal = self.operator.free.diagonal
        own = u[: len(diagonal)]
        free = diagonal > 0
        extremes = [
            values.max(initial=-np.inf, where=free)
            for values in (diagonal, -diagonal, own, -own, diagonal * np.abs(own))
        ]
        largest, smallest, high, low, flux = comm.allreduce(np.array(extremes), np.maximum)
        contrast = largest / -smallest if largest > 0 else 0.0
        loss = 0.0
        if variation:  # a thin wall shows in no diagonal entry, but in how little flows
            loss = error / variation
            contrast = max(contrast, largest * ((high + low) / variation) ** 2 if contrast else 0)
        if contrast > _HIGH_CONTRAST and high + low > _CONSTANT * max(high, low):
            noise = _TYPICAL_FLUX * EPSILON * flux * (high + low)
            loss = max(loss, noise / variation**2) if variation else np.inf
        if loss > _LOST_FLUXES:
            warn(
                "rounding has taken most digits of the fine solution's gradient and fluxes, at a "
                f"contrast of about {contrast:.0e}: {_LESS_ROUNDING}"
            )


def lost_energy(operator: FineOperator, u: Floats) -> float:
    """About the relative error that K's rounded entries leave in `u` and in its energy. Collective.

    Where a part moves almost rigidly, rounding acts as a load that no residual shows.
    """
    noise = _TYPICAL * _energy_noise(operator, u)
    return noise and noise / max(operator.energy(u), noise)


def warn_of_lost_energy(loss: float, what: str) -> bool:
    """Warn if `what` has a large `lost_energy`, and tell whether it has."""
    if loss > _LOST_STRAINS:
        warn(_loss_in_words(loss, what))
    return loss > _LOST_STRAINS


def _loss_in_words(loss: float, what: str) -> str:
    return (
        f"rounding leaves an error of about {loss:.0e} in {what}, since stiff or slender parts "
        "move far more than they deform, or only a weak reaction or exchange term holds them: "
        f"take a coarser fine mesh, or {LOWER_CONTRAST}"
    )


def _energy_noise(operator: FineOperator, u: Floats) -> float:
    """The most that K's rounded entries add to a(u, u), unless products take differences."""
    if operator.matrix.by_differences:
        return 0.0
    return EPSILON * operator.layout.total(operator.matrix.diagonal * u**2)
