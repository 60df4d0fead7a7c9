"""The space of samples on blocks, for any discretization."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.notices import warn
from dolfinx_slgfem.runtime.parallel import unlimited
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.lifting import BorrowedLifting, Known, Part
from dolfinx_slgfem.space.modes import STRANGE, Words
from dolfinx_slgfem.space.pieces.basis import PieceProjection
from dolfinx_slgfem.space.pieces.blocks import Blocks, BlockSamples, cut_into_blocks
from dolfinx_slgfem.space.pieces.family import NO_SMALL_SPACE, Family, FamilyDraws
from dolfinx_slgfem.space.pieces.held_wells import HalfHeld, half_held
from dolfinx_slgfem.space.pieces.resonance import warn_near_resonance
from dolfinx_slgfem.space.pieces.space import PieceSpace
from dolfinx_slgfem.space.sampled.build import Sampled, Sampling, prepared_twin, sample_modes
from dolfinx_slgfem.space.sampled.samples import Draws, Sampler, solved
from dolfinx_slgfem.space.sampled.sources import (
    Sources,
    coarse_noise,
    given_sources,
    noise_by_label,
    starting_evenly,
    with_waves,
)
from dolfinx_slgfem.space.sampled.space import FineLifting

__all__ = ["BlockSpace", "Training"]

_MIXES = 4  # the most sources that a member of a family solves for
_LARGE = 0.5  # of the unknowns: a space that is no longer small
# A bore's pressure may be far above its drawdown, and the parts of a solution then cancel.
_WELL_SHARE = 1e-4
_FINEST_RTOL = 1e-10


@dataclass(frozen=True)
class Training:
    """What a space was built for, beyond its problem. A file holds only whether there was any."""

    sources: Any = None  # a list, or a function that draws one
    family: Family | None = None
    is_special: bool = False  # whether it answers only those
    has_family: bool = False

    @classmethod
    def of(cls, sources: Any, family: Family | None) -> Self:
        """From the arguments of `build_sampled_space`."""
        has_family = family is not None
        return cls(sources, family, has_family or sources is not None, has_family)


class BlockSpace(PieceSpace):
    """A space that knows its error for the sources and the coefficients that it was built for."""

    snapshot_words = Words("sample", "a principal direction of the solutions on the whole domain")
    options: Sampling
    centres: Floats
    training: Training

    @classmethod
    def build(cls, problem: Discretization, options: Sampling, training: Training) -> Self:
        """The offline stage. A factorization that it makes is freed when it ends."""
        blocks = cut_into_blocks(problem)
        lifting = FineLifting(problem, options.rtol)
        sample = _sample_family if training.has_family else _sample_problem
        found = sample(problem, blocks, options, training, lifting)
        space = cls(problem, found.options, found.galerkin, found.spectra, found.error, lifting)
        return space.on(blocks.centres, training)

    def on(self, centres: Floats, training: Training) -> Self:
        """Itself, with its blocks' `centres` and its `training`."""
        self.centres = centres
        self.training = training
        self.reviews = np.inf if training.is_special else 1
        return self

    def updated(self, problem: Discretization) -> Self:
        """Any change reaches all samples."""
        if self.training.is_special and self.training.sources is self.training.family is None:
            raise ValueError(
                "a file does not hold the sources or the family of this space: call "
                "build_sampled_space with them again, or take space.reused(problem)"
            )
        return self.build(problem, self.options, self.training)

    @property
    def nodes(self) -> Floats:
        return self.centres

    @property
    def rtol(self) -> float:
        return self.options.rtol

    def well_parts(self, sources: Sequence[Sequence[Any]]) -> list[Part | None]:
        """The wells among a user's sources are in the samples."""
        return [None] * len(sources) if self.training.is_special else super().well_parts(sources)

    def _with_wells(self, problem: Discretization) -> Self:
        """Only the wells' own terms are projected.

        If the wells are in the samples, so is what they do to the part of the boundary values.
        Otherwise both take fine solves.
        """
        space = copy(self)
        space.problem = problem
        plain = self.galerkin.stiffness
        assert isinstance(plain, PieceProjection)
        space.galerkin = Galerkin(problem.operator, plain.with_remote(problem.operator.matrix))
        space.well_share = max(_WELL_SHARE, _FINEST_RTOL / self.rtol)
        space.lifting = FineLifting(problem, space.well_share * self.rtol)
        if self.training.is_special:
            space.lifting = BorrowedLifting(problem, self.lifting)
        return space

    @property
    def allowed_error(self) -> float:
        allowed = STRANGE * max(self.options.error, self.measured_error or 0)
        is_sharp = self.training.has_family or (self.training.is_special and not self.origin)
        return allowed if is_sharp else max(allowed, LARGE_ERROR)

    @property
    def family_error(self) -> float | None:
        return self.measured_error if self.training.has_family else None

    def patch_functions(self, node: int) -> tuple[Integers, Floats]:
        """The samples are not kept, so these are the block's modes."""
        basis = self.basis
        own = [(np.zeros(0, dtype=int), np.zeros((0, basis.counts[node])))]
        for row in np.flatnonzero(basis.pieces.numbers == node).tolist():
            own.append((self.layout.global_dofs[basis.dofs[row]], basis.block(row)))
        parts = [part for some in unlimited(self.layout.comm).allgather(own) for part in some]
        numbers, values = map(np.concatenate, zip(*parts, strict=True))
        numbers, first = np.unique(numbers, return_index=True)
        return numbers, values[first]


def _sample_problem(
    problem: Discretization,
    blocks: Blocks,
    options: Sampling,
    training: Training,
    lifting: FineLifting,
) -> Sampled:
    """The modes for one operator. The `lifting` gets the part of its boundary values."""
    samples = BlockSamples(problem, blocks, problem.operator.matrix.norm)
    operator = prepared_twin(problem, samples, options)
    if operator.matrix.symmetry != "definite":
        loads = _noise(problem, blocks, 0)(np.random.default_rng(options.seed), BLOCK)
        warn_near_resonance(operator, solved(problem, operator, loads, options.rtol).solutions)
    if training.sources is None:
        noise = _noise(problem, blocks, options.degree)
        sources = starting_evenly(problem, with_waves(problem, noise))
    else:
        sources = given_sources(problem, training.sources)
    sampler = Sampler(problem, operator, sources, options.seed, options.rtol)
    draws: Draws = sampler
    held = problem.with_wells_held(training.sources)
    if held is not problem:
        twin = prepared_twin(held, samples, options)
        draws = HalfHeld(
            sampler, Sampler(held, twin, sources, options.seed + 1, options.rtol), held
        )
    found = sample_modes(problem.layout.comm, draws, samples, options)
    if not problem.data.is_zero:
        lifting.take(lifting.solved(operator, problem.data))
    problem.operator.take_multigrid(operator)
    return found


def _sample_family(
    problem: Discretization,
    blocks: Blocks,
    options: Sampling,
    training: Training,
    lifting: FineLifting,
) -> Sampled:
    """The same for a family, whose members start from that part."""
    assert training.family is not None
    layout = problem.layout
    known = None
    if not problem.data.is_zero:
        known = Known(
            lifting.solved(problem.operator.twin(), problem.data), problem.data.prescribed
        )
        lifting.take(known.vector)
    given = training.sources
    if given is None:
        given = [] if problem.kernel else [layout.function(np.ones(len(layout.global_dofs)))]
    mixes = _MIXES if callable(given) else min(len(given), _MIXES)
    family = half_held(training.family, given)
    draws = FamilyDraws(family, given_sources(problem, given), mixes, known, options)
    first, norm = draws.first(BLOCK)
    samples = BlockSamples(problem, blocks, norm)
    samples.keep(first)
    del first, norm
    found = sample_modes(layout.comm, draws, samples, options)
    share = found.galerkin.basis.dimension / layout.total(~problem.operator.fixed)
    if share > _LARGE and found.error <= options.error:
        reached = f"reached an error of {found.error:.1e} with {share:.0%} of the fine unknowns: "
        warn("the sampled space ", reached, NO_SMALL_SPACE)
    return found


def _noise(problem: Discretization, blocks: Blocks, degree: int) -> Sources:
    if isinstance(problem, LatticeProblem):
        return coarse_noise(problem, degree)
    return noise_by_label(problem, blocks.pieces.labels, degree)
