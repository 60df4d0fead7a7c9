"""What spaces of modes on a subdivided mesh share."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dolfinx_slgfem.local.stars import StarSolver
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.space.cells.basis import CellBasis
from dolfinx_slgfem.space.cells.early import early_functions
from dolfinx_slgfem.space.cells.indicators import indicators
from dolfinx_slgfem.space.cells.preconditioner import Preconditioner
from dolfinx_slgfem.space.cells.projection import CellGalerkin
from dolfinx_slgfem.space.cells.responses import CoarseResponses
from dolfinx_slgfem.space.cells.wells import LocalWells, wells_alone
from dolfinx_slgfem.space.lifting import Lifting, Part
from dolfinx_slgfem.space.modes import ModeSpace, NodePatch, Words, shown_patch
from dolfinx_slgfem.space.online import Answer

__all__ = ["Arguments", "CellSpace", "Found", "NodePatch", "Shapes", "Words", "shown_patch"]

Arguments = Mapping[str, Any]  # those of a space's build, by their names in the file's settings


@dataclass(frozen=True, eq=False)
class Shapes:
    """The arrays of floats that a kind of space adds to the file, by their names there."""

    whole: dict[str, tuple[int, ...]]  # that every rank holds
    by_cell: dict[str, tuple[Integers, tuple[int, ...]]]  # each cell's rows, and the other axes


@dataclass(frozen=True, eq=False)
class Found:
    """What a file holds of any kind of space."""

    counts: Integers  # (nodes,): their modes
    spectra: dict[int, Floats]
    energies: dict[int, Floats]
    arrays: dict[str, Floats]  # those of its `Shapes`; by cell, this rank's pieces in a row


class CellSpace(ModeSpace):
    """Modes that are dense on coarse cells. Given a `lifting`, it shares another space's work."""

    problem: LatticeProblem
    layout: Layout
    galerkin: CellGalerkin
    basis: CellBasis

    def __init__(
        self,
        problem: LatticeProblem,
        options: Any,
        galerkin: CellGalerkin,
        spectra: dict[int, Floats],
        measured_error: float | None = None,
        lifting: Lifting | None = None,
    ) -> None:
        self.options = options
        lifting = lifting or self.make_lifting(problem)
        super().__init__(problem, options, galerkin, spectra, measured_error, lifting)

    # How a kind treats boundary values and wells, and builds itself again.

    @abstractmethod
    def make_lifting(self, problem: LatticeProblem) -> Lifting:
        """Its way to the part of boundary values."""

    @abstractmethod
    def make_wells(self) -> LocalWells:
        """Its way to the parts of wells."""

    @abstractmethod
    def rebuilt(self, problem: LatticeProblem, changed: Integers) -> Self:
        """The space of a problem whose operator differs in the coarse cells `changed`."""

    # What a kind shows of itself.

    @abstractmethod
    def patch_cells(self, node: int) -> Integers:
        """The coarse cells on which the node's snapshots live."""

    # What a kind keeps in a file. Only `arrays` and `restored` are collective.

    @abstractmethod
    def arguments(self) -> Arguments:
        """The settings that are its own."""

    @abstractmethod
    def arrays(self) -> dict[str, Any]:
        """The arrays of its `shapes`: whole, or as a list of pieces for this rank's cells."""

    @classmethod
    @abstractmethod
    def options_from(cls, arguments: Arguments) -> Any:
        """The options of the build, checked."""

    @classmethod
    @abstractmethod
    def shapes(cls, arguments: Arguments, counts: Integers, cells: Integers, points: int) -> Shapes:
        """Its arrays, for the nodes' `counts` of modes, the nodes of all `cells`, and `points`."""

    @classmethod
    @abstractmethod
    def restored(cls, problem: LatticeProblem, arguments: Arguments, found: Found) -> Self:
        """The space that was saved."""

    # What all kinds share.

    @cached_property
    def wells(self) -> LocalWells:
        return self.make_wells()

    def well_parts(self, sources: Sequence[Sequence[Any]]) -> list[Part | None]:
        return self.wells.parts(sources)

    def early_functions(
        self, wells: Sequence[Any], mass: FineMatrix, span: tuple[float, float]
    ) -> Iterator[Floats]:
        return early_functions(self.problem.operator, self.wells, wells, mass, span)

    def shortcut(self, f: Any) -> tuple[Answer, Any] | None:
        if self.reviews:  # which need the whole solution
            return None
        if self.problem.loads.is_coarse(f) and self._answers_coarsely:
            return self._coarse_responses.answer, (f.function_space, f.x.array.copy())
        wells = wells_alone(f)
        if wells and self._answers_coarsely:
            return self.wells.responses, wells
        return None

    @cached_property
    def _answers_coarsely(self) -> bool:
        """Whether the coarse solve alone gives a solution: no mean to take, and no rounding."""
        return not (self.problem.kernel or self.galerkin.is_delicate(self.problem.loads.unit))

    @cached_property
    def _coarse_responses(self) -> CoarseResponses:
        return CoarseResponses(self.problem, self.galerkin)

    @property
    def nodes(self) -> Floats:
        return self.layout.coarse.nodes

    def indicators(self, system: FineSystem, u: Floats) -> Floats:
        return indicators(self.problem.operator, system, u)

    def preconditioner(self) -> Preconditioner:
        return Preconditioner(self.problem.kernel, self.galerkin, self._stars)

    @cached_property
    def _stars(self) -> StarSolver:
        return StarSolver(self.problem.operator)

    def truncated(self, num_modes: int) -> Self:
        """The space of at most `num_modes` modes a node. Cells that lose none share arrays."""
        options, counts = self._cut_to(num_modes)
        kept = self.basis.kept(counts)
        energies = {
            row: matrix if kept[row].all() else matrix[np.ix_(kept[row], kept[row])]
            for row, matrix in self.galerkin.stiffness.known.items()
        }
        galerkin = CellGalerkin(self.problem.operator, self.basis.with_counts(counts), energies)
        return type(self)(self.problem, options, galerkin, self.spectra, lifting=self.lifting)

    def _for_problem(self, problem: LatticeProblem) -> Self:
        galerkin = CellGalerkin(problem.operator, self.basis)
        return type(self)(problem, self.options, galerkin, self.spectra)

    def updated(self, problem: LatticeProblem) -> Self:
        """The space of another problem on the same meshes."""
        before = self.problem.operator
        after = problem.operator
        changed = self.layout.cells
        if after.equation.is_like(before.equation):
            changed = changed[before.medium.differs(after.medium)]
        changed = np.concatenate(self.layout.comm.allgather(changed))
        if len(changed):
            return self.rebuilt(problem, changed)
        galerkin = CellGalerkin(after, self.basis, self.galerkin.stiffness.known)
        space = type(self)(problem, self.options, galerkin, self.spectra, self.measured_error)
        space.lifting.inherit(self.lifting)
        return space
