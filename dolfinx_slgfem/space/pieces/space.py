"""What the spaces on pieces share: their wells, their indicators, and the review of solutions."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from itertools import batched
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.cells.indicators import shared_out
from dolfinx_slgfem.space.lifting import FittedLifting, Known, Part
from dolfinx_slgfem.space.modes import ModeSpace, NodePatch
from dolfinx_slgfem.space.pieces.basis import PieceBasis, piece_galerkin
from dolfinx_slgfem.space.pieces.shown import gathered_patch

__all__ = ["PieceSpace"]

_LOOSE = 3  # times the tolerance of a fine solve: more than it can have left


class PieceSpace(ModeSpace):
    """A space that knows of its problem only the first seam. All methods are collective."""

    basis: PieceBasis
    zone_model: Any = None  # for the latest zones that it was scaled in
    well_share = 1.0  # of `rtol`: the tolerance of the fine solves for wells

    @property
    @abstractmethod
    def rtol(self) -> float:
        """The tolerance of the fine solves for wells and boundary values."""

    @abstractmethod
    def patch_functions(self, node: int) -> tuple[Integers, Floats]:
        """The ascending global dofs of the node's patch, and its snapshots there, on every rank."""

    def holds(self, part: Floats) -> bool:
        """Whether `part`, which has the problem's Dirichlet values, solves for all its values."""
        problem = self.problem
        system = FineSystem(
            problem.operator, problem.data, problem.kernel.balanced(problem.data.load)
        )
        return system.least_error(part, _LOOSE * self.rtol, self.basis.grain) <= _LOOSE * self.rtol

    def patch(self, node: int) -> NodePatch:
        return gathered_patch(self.layout, *self.patch_functions(node))

    def well_parts(self, sources: Sequence[Sequence[Any]]) -> list[Part | None]:
        """Each takes a fine solve."""
        problem = self.problem
        parts: list[Part | None] = [None] * len(sources)
        for batch in batched([k for k, wells in enumerate(sources) if wells], BLOCK):
            loads = [problem.kernel.balanced(problem.well_load(sources[k])) for k in batch]
            solutions = problem.operator.solve(np.column_stack(loads), self.well_share * self.rtol)
            for k, vector in zip(batch, np.ascontiguousarray(solutions.T), strict=True):
                parts[k] = Part(vector, problem.operator.apply(vector))
        return parts

    def indicators(self, system: FineSystem, u: Floats) -> Floats:
        layout = self.layout
        error, size = system.error(u)
        parts = self.problem.operator.matrix.norm.node_energies(error)[: layout.num_owned]
        nearest = KDTree(self.nodes).query(layout.coordinates)[1].repeat(layout.components)
        squares = np.bincount(nearest[: len(parts)], parts, len(self.nodes))
        return shared_out(layout.comm.allreduce(squares.astype(float)), size)

    @property
    def known_part(self) -> Known | None:
        """That of the problem's own boundary values, unless these are zero."""
        data = self.problem.data
        return None if data.is_zero else Known(self.lifting.part(data).vector, data.prescribed)

    def _for_problem(self, problem: Discretization) -> Self:
        space = copy(self)
        space.problem = problem
        space.layout = problem.layout
        space.galerkin = piece_galerkin(problem.operator, self.basis)
        space.lifting = FittedLifting(problem, self.known_part)
        space.zone_model = space.latest_posed = None
        return space

    def truncated(self, num_modes: int) -> Self:
        space = copy(self)
        space.options, counts = self._cut_to(num_modes)
        space.basis = self.basis.with_counts(counts)
        space.galerkin = piece_galerkin(self.problem.operator, space.basis)
        space.measured_error = None
        space.zone_model = space.latest_posed = None
        space.reviews = max(self.reviews, 1)
        return space
