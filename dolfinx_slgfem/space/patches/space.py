"""The paper's space, whose modes come from patches."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from dolfinx_slgfem.local.patch import Patch, factoring, node_patch
from dolfinx_slgfem.local.problems import NodeProblems
from dolfinx_slgfem.local.submesh import SubmeshSolver
from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.space.cells.basis import DenseBasis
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
from dolfinx_slgfem.space.patches.adequacy import MORE_MODES, OTHER_SPACES, Watch
from dolfinx_slgfem.space.patches.build import compute_modes, node_modes
from dolfinx_slgfem.space.patches.lifting import OpenLifting, PatchLifting
from dolfinx_slgfem.space.patches.options import Options

__all__ = ["PatchSpace"]

_MODES = "space/modes"
_WELL_TOLERANCES = 1e-7, 1e-2


class PatchSpace(CellSpace):
    """A space that no solve on the whole mesh has made, and which may therefore be tried once."""

    snapshot_words = Words("snapshot", "a solution on the patch")
    options: Options
    basis: DenseBasis

    def __init__(
        self,
        problem: LatticeProblem,
        options: Options,
        galerkin: CellGalerkin,
        spectra: dict[int, Floats],
        measured_error: float | None = None,
        lifting: Lifting | None = None,
    ) -> None:
        # The lifting of open rims works with these very modes, so it cannot be another space's.
        self.galerkin = galerkin
        shared = None if options.is_open else lifting
        super().__init__(problem, options, galerkin, spectra, measured_error, shared)

    @classmethod
    def build(cls, problem: LatticeProblem, options: Options) -> Self:
        """The offline stage."""
        nodes = np.arange(len(problem.layout.coarse.nodes))
        basis, spectra, energies = compute_modes(problem.operator, options, nodes)
        return cls(problem, options, CellGalerkin(problem.operator, basis, energies), spectra)

    def rebuilt(self, problem: LatticeProblem, changed: Integers) -> Self:
        """Only the patches that see a change are solved again."""
        coarse = self.layout.coarse
        reached = coarse.grow(changed, self.oversampling)
        nodes = np.unique(coarse.cells[reached])
        basis, spectra, energies = compute_modes(problem.operator, self.options, nodes, self.basis)
        same = ~np.isin(coarse.cells[self.layout.cells], nodes).any(axis=1)
        energies |= {row: e for row, e in self.galerkin.stiffness.known.items() if same[row]}
        galerkin = CellGalerkin(problem.operator, basis, energies)
        space = type(self)(problem, self.options, galerkin, self.spectra | spectra)
        space.watch.follow(self.watch, reached)
        return space

    def make_lifting(self, problem: LatticeProblem) -> Lifting:
        if self.options.is_open:
            return OpenLifting(problem, self.oversampling, self.galerkin)
        return PatchLifting(problem, self.oversampling)

    def make_wells(self) -> LocalWells:
        if not self.options.is_open:
            return LocalWells(self.problem, self.galerkin, self.oversampling)
        tolerance = np.clip(self.widths.max(), *_WELL_TOLERANCES)
        return LocalWells.held_to(self.problem, self.galerkin, float(tolerance))

    @cached_property
    def watch(self) -> Watch:
        if not self.options.is_open:
            return Watch(self.problem, OTHER_SPACES)
        watch = Watch(self.problem, MORE_MODES)
        # With open rims the widths bound the error, so only a count that cuts early needs a trial.
        if self.widths.max() <= max(self.options.cut.tolerance or 0, LARGE_ERROR / 2):
            watch.stop()
        return watch

    def check(self, data: BoundaryValues) -> None:
        self.watch.check(data, self.galerkin_solution)

    def skip_checks(self) -> None:
        self.watch.stop()

    @property
    def oversampling(self) -> int:
        return self.options.oversampling

    @property
    def rim(self) -> str:
        return self.options.rim

    def patch_cells(self, node: int) -> Integers:
        return self._patch(node).cells

    def patch(self, node: int) -> NodePatch:
        """Solve on the node's patch again, on every rank."""
        layout = self.layout
        patch = self._patch(node)
        sources = SourceForm(layout.comm, layout.coarse, self.options.degree)
        local = NodeProblems(self.problem.operator, {node: patch})
        solver = SubmeshSolver(layout, local.assembler, sources)
        with together(layout.comm), factoring(), layout.threads():
            V, posed = solver.pose_on_submesh(patch)
            loads = posed.loads
            solutions = posed.solutions
            if self.options.is_open and posed.size:
                _, on_rim = node_modes(node, patch, local, solver, sources, self.options)
                assert on_rim is not None
                solutions = np.hstack([solutions, posed.harmonic(on_rim)])
        if patch.singular and not layout.shape:
            # Take from each source its mean, and from each solution its own.
            one = np.zeros((len(patch.cells), sources.count))
            one[:, 0] = 1 / sources.tabulate(sources.points)[0, 0]
            unit = loads @ one.ravel()
            solutions -= np.outer(solutions @ one.ravel(), loads.sum(axis=0) / unit.sum())
            solutions -= unit @ solutions / unit.sum()
        return shown_patch(V, solutions)

    def _patch(self, node: int) -> Patch:
        closure = self.problem.operator.closure
        return node_patch(self.layout.coarse, node, self.oversampling, closure)

    def arguments(self) -> Arguments:
        solver = self.options.local_solver
        return {"oversampling": self.oversampling, "local_solver": solver, "rim": self.rim}

    def arrays(self) -> dict[str, Any]:
        return {_MODES: self.basis.blocks}

    @classmethod
    def options_from(cls, arguments: Arguments) -> Options:
        names = ("oversampling", "num_modes", "tolerance", "degree", "local_solver", "rim")
        return Options.checked(*(arguments[name] for name in names))

    @classmethod
    def shapes(cls, arguments: Arguments, counts: Integers, cells: Integers, points: int) -> Shapes:
        return Shapes({}, {_MODES: (points * counts[cells].sum(axis=1), ())})

    @classmethod
    def restored(cls, problem: LatticeProblem, arguments: Arguments, found: Found) -> Self:
        layout = problem.layout
        points = layout.dofs.shape[1]
        groups = layout.coarse.cells[layout.cells]
        ends = points * found.counts[groups].sum(axis=1).cumsum()
        blocks = [block.reshape(points, -1) for block in np.split(found.arrays[_MODES], ends)[:-1]]
        basis = DenseBasis(layout, found.counts, list(groups), blocks)
        galerkin = CellGalerkin(problem.operator, basis, found.energies)
        return cls(problem, cls.options_from(arguments), galerkin, found.spectra)
