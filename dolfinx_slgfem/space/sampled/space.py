"""The sampled space, whose modes come from fine solutions."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from dolfinx import fem

from dolfinx_slgfem.mesh.fine import lattice_dofs, serial_mesh
from dolfinx_slgfem.mesh.halo import Halo
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction
from dolfinx_slgfem.space.cells.projection import CellGalerkin
from dolfinx_slgfem.space.cells.space import (
    Arguments,
    CellSpace,
    Found,
    NodePatch,
    Shapes,
    Words,
    shown_patch,
)
from dolfinx_slgfem.space.cells.wells import LocalWells
from dolfinx_slgfem.space.lifting import Lifting
from dolfinx_slgfem.space.modes import STRANGE
from dolfinx_slgfem.space.sampled.basis import SampledBasis
from dolfinx_slgfem.space.sampled.build import Sampling, prepared_twin, sample_modes
from dolfinx_slgfem.space.sampled.hats import HatSamples
from dolfinx_slgfem.space.sampled.samples import Sampler
from dolfinx_slgfem.space.sampled.sources import coarse_noise, starting_evenly

__all__ = ["FineLifting", "SampledSpace"]

_WEIGHTS = "space/weights"
_SAMPLES = "space/samples"
_LIFTING = "space/boundary_part"
_UNIT_RTOL = 1e-9  # a sum of unit parts may be far smaller than they are


class SampledSpace(CellSpace):
    """A space that knows its error, and holds wells and boundary values to it too."""

    snapshot_words = Words(
        "sample", "a solution on the whole domain, so this space needs no patches"
    )
    options: Sampling
    basis: SampledBasis

    @classmethod
    def build(cls, problem: LatticeProblem, options: Sampling) -> Self:
        """The offline stage. A factorization that it makes is freed when it ends."""
        samples = HatSamples(problem, options.degree)
        operator = prepared_twin(problem, samples, options)
        sources = starting_evenly(problem, coarse_noise(problem, options.degree))
        sampler = Sampler(problem, operator, sources, options.seed, options.rtol)
        found = sample_modes(problem.layout.comm, sampler, samples, options)
        assert isinstance(found.galerkin, CellGalerkin)
        lifting = FineLifting(problem, options.rtol)
        if not problem.data.is_zero:
            lifting.take(lifting.solved(operator, problem.data))
        problem.operator.take_multigrid(operator)
        return cls(problem, found.options, found.galerkin, found.spectra, found.error, lifting)

    def rebuilt(self, problem: LatticeProblem, changed: Integers) -> Self:
        """Any change reaches all samples."""
        return self.build(problem, self.options)

    def make_lifting(self, problem: LatticeProblem) -> Lifting:
        return FineLifting(problem, self.options.rtol)

    @property
    def allowed_error(self) -> float:
        return max(super().allowed_error, STRANGE * self.options.error)

    def make_wells(self) -> LocalWells:
        tolerance = max(self.options.error, self.measured_error or 0)
        return LocalWells.held_to(self.problem, self.galerkin, tolerance)

    def patch_cells(self, node: int) -> Integers:
        return self.layout.coarse.stars[node]

    def patch(self, node: int) -> NodePatch:
        """The node's star, with the samples on it."""
        layout = self.layout
        star = self.patch_cells(node)
        submesh = serial_mesh(
            layout.lattice, layout.coarse.coordinates(star), layout.fine_nodes(star)
        )
        V = fem.functionspace(submesh, ("Lagrange", 1, layout.shape or None))
        motions = len(self.problem.operator.equation.motions)
        samples = Halo(layout, star).fetch(self.basis.samples)[:, motions:]
        values = np.zeros((V.dofmap.index_map.size_local * layout.components, samples.shape[1]))
        values[layout.unknowns.spread(lattice_dofs(layout.lattice, V))] = samples.mT
        return shown_patch(V, values)

    def arguments(self) -> Arguments:
        samples = {
            "count": self.basis.weights.shape[1],
            "error": self.options.error,
            "seed": self.options.seed,
            "measured_error": self.measured_error,
        }
        return {"samples": samples}

    def arrays(self) -> dict[str, Any]:
        data = self.problem.data
        part = data.lifting if data.is_zero else self.lifting.part(data).vector
        return {
            _WEIGHTS: self.basis.weights[..., : self.basis.counts.max()],
            _SAMPLES: list(self.basis.samples),
            _LIFTING: list(part[self.layout.dofs]),
        }

    @classmethod
    def options_from(cls, arguments: Arguments) -> Sampling:
        samples = arguments["samples"]
        options = Sampling.checked(
            samples["error"], arguments["num_modes"], arguments["degree"], samples["seed"]
        )
        cut = replace(options.cut, tolerance=fraction("tolerance", arguments["tolerance"]))
        return replace(options, cut=cut)

    @classmethod
    def shapes(cls, arguments: Arguments, counts: Integers, cells: Integers, points: int) -> Shapes:
        count = arguments["samples"]["count"]
        one = np.ones(len(cells), dtype=np.int64)
        return Shapes(
            whole={_WEIGHTS: (len(counts), count, int(counts.max()))},
            by_cell={_SAMPLES: (one, (count, points)), _LIFTING: (one, (points,))},
        )

    @classmethod
    def restored(cls, problem: LatticeProblem, arguments: Arguments, found: Found) -> Self:
        layout = problem.layout
        arrays = found.arrays
        groups = list(layout.coarse.cells[layout.cells])
        basis = SampledBasis(layout, found.counts, groups, arrays[_SAMPLES], arrays[_WEIGHTS])
        galerkin = CellGalerkin(problem.operator, basis, found.energies)
        error = arguments["samples"]["measured_error"]
        space = cls(problem, cls.options_from(arguments), galerkin, found.spectra, error)
        if not problem.data.is_zero:
            space.lifting.take(layout.join(arrays[_LIFTING]).x.array)
        return space


class FineLifting(Lifting):
    """Fine solutions to `rtol`, since no patch can follow every medium."""

    def __init__(self, problem: Discretization, rtol: float) -> None:
        super().__init__(problem)
        self._rtol = rtol

    def solved(self, operator: FineOperator, data: BoundaryValues) -> Floats:
        """The part of `data`, by the solver of this twin of the problem's operator."""
        return self._system(operator, data).approach(self._rtol, data.start).vector

    def boundary_part(self, data: BoundaryValues) -> Floats:
        return self.solved(self.problem.operator, data)

    def unit_part(self, data: BoundaryValues) -> tuple[Floats, float]:
        solution = self._system(self.problem.operator, data).approach(_UNIT_RTOL, data.start)
        return solution.vector, solution.error

    def allows(self, error: float, data: BoundaryValues, part: Floats) -> bool:
        return error <= self._rtol * self._system(self.problem.operator, data).size(part)

    def _system(self, operator: FineOperator, data: BoundaryValues) -> FineSystem:
        return FineSystem(operator, data, self.problem.kernel.balanced(data.load))
