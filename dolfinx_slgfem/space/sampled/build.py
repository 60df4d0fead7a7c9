"""The offline stage of a sampled space: draw samples until the measured error is met."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.condensation.substructures import Substructures, suits_substructures
from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.runtime.memory import machine_memory, require_memory
from dolfinx_slgfem.runtime.notices import Message, Remedy, warn
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import counter
from dolfinx_slgfem.solvers.fine import BLOCK, EPSILON, FineSolver
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.sampled.modes import Directions
from dolfinx_slgfem.space.sampled.samples import Batch, Draws

__all__ = ["Sampled", "Samples", "Sampling", "prepared_twin", "sample_modes"]

_FIRST = 2 * BLOCK  # samples
_TESTS = BLOCK
_SCOUTS = 24  # nodes whose spectra tell whether there are enough samples
_FINEST_CUT = 1e-10
_FINEST_RTOL = 1e-9  # below it, rounding would decide whether a fine solve ends
_MARGIN = 0.7  # of the error asked for: the next source may be less kind than the tests
_CUT_SHARE = 0.2  # of the error asked for: a cut that adds no more is fine enough
_PATIENCE = 3  # rounds without a gain
_NEAR_ROUNDING = 1e4  # times the finest cut


@dataclass(frozen=True)
class Sampling:
    """The arguments of `build_sampled_space`. The build finds the tolerance of `cut`."""

    error: float
    degree: int
    seed: int
    cut: Cut

    @classmethod
    def checked(cls, error: Any, num_modes: Any, degree: Any, seed: Any) -> Self:
        """The options from what a user gave."""
        cap = None if num_modes is None else integer("num_modes", num_modes, 1)
        degree = integer("degree", degree, 0)
        seed = integer("seed", seed, 0)
        return cls(fraction("error", error), degree, seed, Cut(cap, None))

    @property
    def rtol(self) -> float:
        """The tolerance of the fine solves."""
        return max(self.error / 5, _FINEST_RTOL)


@dataclass(frozen=True, eq=False)
class Sampled:
    """What a build gives."""

    options: Sampling
    galerkin: Galerkin
    spectra: dict[int, Floats]
    error: float


class Samples(Protocol):
    """Keeps samples, and makes modes of them. All methods are collective."""

    num_nodes: int
    first_cut: float  # the tolerance that usually meets an error of 1
    surplus: float  # the samples to draw for each mode

    @property
    def count(self) -> int:
        """How many samples are kept."""

    def keep(self, batch: Batch) -> None:
        """Add the batch to the samples."""

    def bytes(self, samples: int, num_modes: int | None) -> float:
        """About what a host needs to build a space from so many `samples`."""

    def weighted_squares(self) -> float:
        """This rank's part of Σ Kᵢᵢ xᵢ² over the last `WEIGHED` samples x."""

    def directions(self, nodes: Integers, tolerance: float, count: int | None = None) -> Directions:
        """The candidates for the modes of `nodes`, from all samples or the first `count`."""

    def cut_error(self, spectra: dict[int, Floats], cut: Cut) -> float:
        """The most that `cut` can have added to the error. Any more is for want of samples."""

    def space(self, cut: Cut, count: int | None = None) -> tuple[Galerkin, dict[int, Floats]]:
        """The modes that `cut` leaves of those, and each node's eigenvalues."""


def prepared_twin(problem: Discretization, samples: Samples, options: Sampling) -> FineOperator:
    """A twin of the problem's operator whose solver is set up for a build, if that can fit."""
    with together(problem.layout.comm):
        require_memory(
            samples.bytes(_FIRST, options.cut.num_modes),
            "a sampled space",
            "lower degree, take larger coarse cells or a smaller fine mesh, or use more hosts",
        )
    own = problem.operator
    twin = own.twin()
    if isinstance(own, Operator) and suits_substructures(own):
        assert isinstance(twin.solver, FineSolver)
        twin.solver.prefer(lambda: Substructures(own), options.rtol)
    twin.solver.expect(4 * BLOCK, options.rtol, at_once=True)
    return twin


def sample_modes(comm: MPI.Intracomm, draws: Draws, samples: Samples, options: Sampling) -> Sampled:
    """The smallest space that we find to meet the error, or with a warning the best. Collective."""
    scouts = np.random.default_rng(0).permutation(samples.num_nodes)[:_SCOUTS]
    errors: list[float] = []
    tried: list[tuple[int, Cut]] = []  # each round's number of samples, and its cut

    def has_room() -> bool:
        size = samples.bytes(samples.count + BLOCK, options.cut.num_modes)
        return bool(comm.allreduce(size < 0.8 * machine_memory(), min))

    with counter("samples", comm) as bar:
        while samples.count < _FIRST:
            samples.keep(draws.draw(BLOCK))
            bar.update(BLOCK)
        tolerance = samples.first_cut * options.error
        # Modes below this would be made of the samples' last digits.
        floor = max(_FINEST_CUT, 10 * EPSILON * np.sqrt(comm.allreduce(samples.weighted_squares())))
        while True:
            cut = replace(options.cut, tolerance=float(max(tolerance, floor)))
            most = draws.growth * samples.count
            while samples.count < most and has_room() and _needs_samples(samples, scouts, cut):
                samples.keep(draws.draw(BLOCK))
                bar.update(BLOCK)
            galerkin, spectra = samples.space(cut)
            tests, each = draws.test(galerkin, _TESTS)
            errors.append(float(np.sqrt(np.mean(each**2))))
            tried.append((samples.count, cut))
            bar.update(_TESTS)
            bar.set_postfix_str(f"error {errors[-1]:.1e}")
            if errors[-1] <= _MARGIN * options.error and each.max() <= options.error:
                return Sampled(replace(options, cut=cut), galerkin, spectra, errors[-1])
            counts = np.array([cut.count(values) for values in spectra.values()])
            is_capped = cut.num_modes is not None and counts.max() >= cut.num_modes
            sizes = [count for count, _ in tried]
            patience = _PATIENCE
            if not is_capped and min(errors) > _NEAR_ROUNDING * floor:
                # Narrow sources bring no gain until they cover the domain.
                patience = max(patience, sum(2 * size > sizes[-1] for size in sizes))
            obstacle = None if is_capped else draws.obstacle(errors, sizes)
            obstacle = obstacle or _obstacle(errors, patience, counts, cut, has_room())
            if obstacle:
                break
            del galerkin
            samples.keep(tests)
            if samples.cut_error(spectra, cut) > _CUT_SHARE * options.error:
                tolerance *= float(np.clip(0.5 * options.error / errors[-1], 0.1, 0.8))
    error = errors[-1]
    if error > 2 * min(errors):  # more modes have brought more rounding
        del galerkin
        error = min(errors)
        count, cut = tried[np.argmin(errors)]
        galerkin, spectra = samples.space(cut, count)
    if error > options.error:
        warn(
            f"the sampled space reached an error of {error:.1e}, and not {options.error:g}: ",
            obstacle,
        )
    return Sampled(replace(options, cut=cut), galerkin, spectra, error)


def _needs_samples(samples: Samples, scouts: Integers, cut: Cut) -> bool:
    """Whether the nodes keep so many of the samples' directions that more may be missing."""
    found = samples.directions(scouts, cut.tolerance or 0)
    counts = [cut.count(values) - np.isinf(values).sum() for values in found.spectra]
    return bool(samples.surplus * np.quantile(counts, 0.75) > samples.count)


def _obstacle(
    errors: list[float], patience: int, counts: Integers, cut: Cut, has_room: bool
) -> str | None:
    """What keeps a further round from helping, if anything does."""
    if not has_room:
        return "more samples would not fit in memory; use more hosts, or ask for less"
    capped = cut.num_modes is not None and (counts >= cut.num_modes).mean() > 0.25
    patience = 1 if capped else patience
    if len(errors) <= patience or min(errors[-patience:]) < 0.8 * min(errors[:-patience]):
        return None
    if cut.num_modes is not None and counts.max() >= cut.num_modes:
        return Message(Remedy("num_modes", cut.num_modes), " is too few; raise it, or leave it out")
    iterate = Remedy("iterate", words="solve(f, rtol=...)")
    return Message("rounding allows no more on this medium; ", iterate, " goes further")
