"""The space of samples on blocks, for any discretization."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dolfinx_slgfem.problem.accuracy import LARGE_ERROR, FineSystem
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.runtime.parallel import unlimited
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.lifting import Part
from dolfinx_slgfem.space.modes import Words
from dolfinx_slgfem.space.pieces.blocks import Blocks, BlockSamples, cut_into_blocks
from dolfinx_slgfem.space.pieces.resonance import warn_near_resonance
from dolfinx_slgfem.space.pieces.space import PieceSpace
from dolfinx_slgfem.space.sampled.build import Sampling, prepared_twin, sample_modes
from dolfinx_slgfem.space.sampled.samples import Sampler, solved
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

_STRANGE = 3  # times the space's error: a solution that is so far off deserves a warning


@dataclass(frozen=True)
class Training:
    """What a space was built for, beyond its problem. A file holds only that there was some."""

    sources: Any = None
    is_special: bool = False  # whether it answers only those


class BlockSpace(PieceSpace):
    """A space that knows its error for the sources that it was built for."""

    snapshot_words = Words("sample", "a principal direction of the solutions on the whole domain")
    options: Sampling
    centres: Floats
    training: Training

    @classmethod
    def build(cls, problem: Discretization, options: Sampling, sources: Any = None) -> Self:
        """The offline stage. A factorization that it makes is freed when it ends."""
        blocks = cut_into_blocks(problem)
        samples = BlockSamples(problem, blocks, problem.operator.matrix.norm)
        noise = _noise(problem, blocks, options.degree)
        if sources is None:
            drawn = starting_evenly(problem, with_waves(problem, noise))
        else:
            drawn = given_sources(problem, sources)
        operator = prepared_twin(problem, samples, options)
        if operator.matrix.symmetry != "definite":
            loads = noise(np.random.default_rng(options.seed), BLOCK)
            warn_near_resonance(operator, solved(problem, operator, loads, options.rtol).solutions)
        sampler = Sampler(problem, operator, drawn, options.seed, options.rtol)
        found = sample_modes(problem.layout.comm, sampler, samples, options)
        lifting = FineLifting(problem, options.rtol)
        if not problem.data.is_zero:
            lifting.take(lifting.solved(operator, problem.data))
        problem.operator.take_multigrid(operator)
        space = cls(problem, found.options, found.galerkin, found.spectra, found.error, lifting)
        return space.on(blocks.centres, Training(sources, sources is not None))

    def on(self, centres: Floats, training: Training) -> Self:
        """Itself, with its blocks' `centres` and its `training`."""
        self.centres = centres
        self.training = training
        self.reviews = np.inf if training.is_special else 1
        return self

    def updated(self, problem: Discretization) -> Self:
        """Any change reaches all samples."""
        if self.training.is_special and self.training.sources is None:
            raise ValueError(
                "a file does not hold the sources that this space was built for: call "
                "build_sampled_space with them again, or take space.reused(problem)"
            )
        return self.build(problem, self.options, self.training.sources)

    @property
    def nodes(self) -> Floats:
        return self.centres

    @property
    def rtol(self) -> float:
        return self.options.rtol

    def well_parts(self, sources: Sequence[Sequence[Any]]) -> list[Part | None]:
        """The wells among a user's sources are in the samples."""
        return [None] * len(sources) if self.training.is_special else super().well_parts(sources)

    def review(self, system: FineSystem, u: Floats) -> None:
        allowed = _STRANGE * max(self.options.error, self.measured_error or 0)
        if not self.training.is_special:
            allowed = max(allowed, LARGE_ERROR)
        error = system.least_error(u, allowed, self.basis.grain)
        if error > allowed:
            warn(
                f"this solution is off by {error:.0e} or more, since its source is unlike those "
                "that the space was built for. Give build_sampled_space such sources, or take ",
                Remedy("iterate", words="solve(f, rtol=1e-3)"),
            )

    def patch_functions(self, node: int) -> tuple[Integers, Floats]:
        """The samples are not kept, so these are the block's modes."""
        basis = self.basis
        own = [(np.zeros(0, dtype=int), np.zeros((0, basis.counts[node])))]
        for row in np.flatnonzero(basis.pieces.numbers == node).tolist():
            own.append((self.layout.global_dofs[basis.dofs[row]], basis.blocks[row]))
        parts = [part for some in unlimited(self.layout.comm).allgather(own) for part in some]
        numbers, values = map(np.concatenate, zip(*parts, strict=True))
        numbers, first = np.unique(numbers, return_index=True)
        return numbers, values[first]


def _noise(problem: Discretization, blocks: Blocks, degree: int) -> Sources:
    if isinstance(problem, LatticeProblem):
        return coarse_noise(problem, degree)
    return noise_by_label(problem, blocks.pieces.labels, degree)
