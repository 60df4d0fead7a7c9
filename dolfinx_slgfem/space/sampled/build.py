"""The offline stage of a sampled space: draw samples until the measured error is met."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dolfinx_slgfem.condensation.substructures import Substructures, suits_substructures
from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction, integer
from dolfinx_slgfem.runtime.memory import machine_memory, require_memory
from dolfinx_slgfem.runtime.notices import Message, Remedy, warn
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import counter
from dolfinx_slgfem.solvers.fine import BLOCK, EPSILON
from dolfinx_slgfem.space.cells.projection import CellGalerkin
from dolfinx_slgfem.space.patches.cost import SURPLUS, sampled_bytes
from dolfinx_slgfem.space.sampled.basis import SampledBasis
from dolfinx_slgfem.space.sampled.modes import principal_directions
from dolfinx_slgfem.space.sampled.samples import Batch, Sampler

__all__ = ["Sampled", "Sampling", "sample_modes"]

_FIRST = 2 * BLOCK  # samples
_TESTS = BLOCK
_SCOUTS = 24  # nodes whose spectra tell whether there are enough samples
_FIRST_CUT = {2: 0.19, 3: 0.27}  # the cut's tolerance over the error asked for, by dimension
_FINEST_CUT = 1e-10
_FINEST_RTOL = 1e-9  # below it, rounding would decide whether a fine solve ends
_MARGIN = 0.7  # of the error asked for: the next source may be less kind than the tests
_PATIENCE = 3  # rounds without a gain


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
    galerkin: CellGalerkin
    spectra: dict[int, Floats]
    error: float


def sample_modes(problem: LatticeProblem, operator: FineOperator, options: Sampling) -> Sampled:
    """The smallest space that we find to meet the error, or with a warning the best. Collective.

    `operator` is a twin of the problem's, whose solver is set up for the samples.
    """
    layout = problem.layout
    nodes = np.arange(len(layout.coarse.nodes))
    with together(layout.comm):
        require_memory(
            sampled_bytes(layout, _FIRST, options.cut.num_modes, options.degree),
            "a sampled space",
            "lower degree, take larger coarse cells or a smaller fine mesh, or use more hosts",
        )
    if suits_substructures(problem.operator):
        operator.solver.prefer(lambda: Substructures(problem.operator), options.rtol)
    operator.solver.expect(4 * BLOCK, options.rtol, at_once=True)
    sampler = Sampler(problem, operator, options.degree, options.seed, options.rtol)
    scouts = np.random.default_rng(0).permutation(nodes)[:_SCOUTS]
    errors: list[float] = []
    tried: list[tuple[int, Cut]] = []  # each round's number of functions, and its cut

    def has_room() -> bool:
        size = sampled_bytes(layout, sampler.count + BLOCK, options.cut.num_modes, options.degree)
        return bool(layout.comm.allreduce(size < 0.8 * machine_memory(), min))

    with counter("samples", layout.comm) as bar:
        while sampler.count < _FIRST:
            sampler.keep(sampler.draw(BLOCK))
            bar.update(BLOCK)
        tolerance = _FIRST_CUT[layout.lattice.dim] * options.error
        floor = _noise_floor(problem, sampler.by_cell)
        while True:
            cut = replace(options.cut, tolerance=max(tolerance, floor))
            while has_room() and _needs_samples(problem, sampler, scouts, cut):
                sampler.keep(sampler.draw(BLOCK))
                bar.update(BLOCK)
            galerkin, spectra = _space(problem, sampler.by_cell, cut)
            tests = sampler.draw(_TESTS)
            each = _errors(galerkin, tests)
            errors.append(float(np.sqrt(np.mean(each**2))))
            tried.append((sampler.by_cell.shape[1], cut))
            bar.update(_TESTS)
            bar.set_postfix_str(f"error {errors[-1]:.1e}")
            if errors[-1] <= _MARGIN * options.error and each.max() <= options.error:
                return Sampled(replace(options, cut=cut), galerkin, spectra, errors[-1])
            obstacle = _obstacle(errors, galerkin.basis.counts, cut, has_room())
            if obstacle:
                break
            del galerkin
            sampler.keep(tests)
            tolerance *= float(np.clip(0.5 * options.error / errors[-1], 0.1, 0.8))
    error = errors[-1]
    if error > 2 * min(errors):  # more modes have brought more rounding
        del galerkin
        error = min(errors)
        count, cut = tried[np.argmin(errors)]
        galerkin, spectra = _space(problem, sampler.by_cell[:, :count], cut)
    if error > options.error:
        warn(
            f"the sampled space reached an error of {error:.1e}, and not {options.error:g}: ",
            obstacle,
        )
    return Sampled(replace(options, cut=cut), galerkin, spectra, error)


def _noise_floor(problem: LatticeProblem, samples: Floats) -> float:
    """The lowest tolerance of a cut. Modes below it would be made of the samples' last digits."""
    layout = problem.layout
    some = samples[:, -3:]
    squares = np.einsum("cp,csp,csp->", problem.operator.matrix.diagonal[layout.dofs], some, some)
    return max(_FINEST_CUT, 10 * EPSILON * float(np.sqrt(layout.comm.allreduce(squares))))


def _needs_samples(problem: LatticeProblem, sampler: Sampler, scouts: Integers, cut: Cut) -> bool:
    """Whether the nodes keep so many of the samples' directions that more may be missing."""
    found = principal_directions(problem.operator, sampler.by_cell, scouts, cut.tolerance or 0)
    counts = [cut.count(values) - np.isinf(values).sum() for values in found.spectra]
    return bool(SURPLUS * np.quantile(counts, 0.75) > sampler.count)


def _space(
    problem: LatticeProblem, samples: Floats, cut: Cut
) -> tuple[CellGalerkin, dict[int, Floats]]:
    layout = problem.layout
    nodes = np.arange(len(layout.coarse.nodes))
    found = principal_directions(problem.operator, samples, nodes, cut.tolerance or 0)
    counts = np.array([cut.count(values) for values in found.spectra])
    groups = list(layout.coarse.cells[layout.cells])
    weights = found.weights[..., : counts.max()]
    basis = SampledBasis(layout, counts, groups, samples, weights.copy())
    return CellGalerkin(problem.operator, basis), dict(enumerate(found.spectra))


def _errors(galerkin: CellGalerkin, tests: Batch) -> Floats:
    """(n,): the relative energy errors of the Galerkin solutions."""
    pairs = zip(tests.loads.T, tests.solutions.T, strict=True)
    return np.sqrt([galerkin.operator.energy(galerkin.project(b) - exact) for b, exact in pairs])


def _obstacle(errors: list[float], counts: Integers, cut: Cut, has_room: bool) -> str | None:
    """What keeps a further round from helping, if anything does."""
    if not has_room:
        return "more samples would not fit in memory; use more hosts, or ask for less"
    capped = cut.num_modes is not None and (counts >= cut.num_modes).mean() > 0.25
    patience = 1 if capped else _PATIENCE
    if len(errors) <= patience or min(errors[-patience:]) < 0.8 * min(errors[:-patience]):
        return None
    if cut.num_modes is not None and counts.max() >= cut.num_modes:
        return Message(Remedy("num_modes", cut.num_modes), " is too few; raise it, or leave it out")
    iterate = Remedy("iterate", words="solve(f, rtol=...)")
    return Message("rounding allows no more on this medium; ", iterate, " goes further")
