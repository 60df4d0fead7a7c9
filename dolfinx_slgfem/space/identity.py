"""The fine mesh's own functions as a basis, with which all that a space does runs on that mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.accuracy import lost_energy, warn_of_lost_energy
from dolfinx_slgfem.problem.discretization import Discretization, Probes
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.values import BoundaryValues
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import summed
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.basis import Basis, Inverse, Projection
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.lifting import Lifting
from dolfinx_slgfem.space.online import Online

__all__ = ["fine_noise", "fine_space"]

_RTOL = 1e-10  # of each solve


def fine_space(problem: Discretization, rtol: float = _RTOL) -> Online:
    """The space of all the fine functions. It shares the problem's solver. Collective."""
    operator = problem.operator
    stiffness = _FineProjection(_Identity(operator), operator, rtol)
    return _FineSpace(problem, Galerkin(operator, stiffness), Lifting(problem))


def fine_noise(layout: Vectors, random: np.random.Generator, n: int) -> Floats:
    """(n, local dofs): random vectors, from generators in the same state. Collective."""
    own = random.spawn(layout.comm.size)[layout.comm.rank]
    draws = own.standard_normal((n, len(layout.global_dofs)))
    return np.array([layout.complete(draw) for draw in draws])


class _FineSpace(Online):
    """Its solutions are the fine ones, so only rounding can spoil them."""

    def _with_wells(self, problem: Discretization) -> Online:
        stiffness = self.galerkin.stiffness
        assert isinstance(stiffness, _FineProjection)
        return fine_space(problem, stiffness.rtol)

    def _solutions(
        self,
        sources: Iterator[Any],
        data: BoundaryValues,
        batches: int,
        out: Iterator[fem.Function] | None,
    ) -> Iterator[fem.Function]:
        operator = self.problem.operator
        has_warned = False
        for u in super()._solutions(sources, data, batches, out):
            # Boundary values may move a body rigidly, and then there is no energy to lose.
            loss = lost_energy(operator, u.x.array)
            if not has_warned and (data.is_zero or loss < 1):
                has_warned = warn_of_lost_energy(loss, "the fine solution")
            yield u


class _Identity(Basis):
    """One function for each unknown of `operator`. A column of coefficients is a vector."""

    batch = BLOCK
    is_complete = True

    def __init__(self, operator: FineOperator) -> None:
        self.layout = operator.layout
        self._operator = operator
        self._dimension = operator.count_unknowns()

    @property
    def dimension(self) -> int:
        return self._dimension

    @property
    def size(self) -> int:
        return len(self._operator.fixed)

    @property
    def grain(self) -> int:
        return 1

    def restrict(self, loads: Sequence[Floats]) -> Floats:
        reduced = np.column_stack(loads)
        reduced[self._operator.fixed] = 0
        return self._operator.ties.averaged(reduced)  # so that loads which cancel are small

    def expand(self, coefficients: Floats, out: Sequence[Floats]) -> None:
        for vector, column in zip(out, coefficients.T, strict=True):
            vector[:] = column

    def at(self, probes: Probes) -> csr_array:
        return probes.rows

    def products(self, a: Floats, b: Floats) -> Floats:
        owned = self.layout.num_owned
        return summed(self.layout.comm, a[:owned].T @ b[:owned])

    def dots(self, a: Floats, b: Floats) -> Floats:
        owned = self.layout.num_owned
        return summed(self.layout.comm, (a[:owned] * b[:owned]).sum(axis=0))

    def noise(self, random: np.random.Generator, n: int) -> Floats:
        return self.restrict(list(fine_noise(self.layout, random, n)))


@dataclass(frozen=True, eq=False)
class _FineProjection(Projection):
    """The matrix of `operator`, between its unknowns."""

    basis: Basis
    operator: FineOperator
    rtol: float = _RTOL  # of the solves with it

    def times(self, coefficients: Floats) -> Floats:
        if coefficients.shape[1] == 0:
            return coefficients
        return self.basis.restrict([self.operator.apply(column) for column in coefficients.T])

    def of(self, matrix: FineMatrix) -> Projection:
        return _FineProjection(self.basis, self.operator.of(matrix))

    def inverse(self) -> Inverse:
        return _FineInverse(self.operator, self.rtol)

    def shifted_inverse(self, mass: Projection, shift: float) -> Inverse:
        assert isinstance(mass, _FineProjection)
        return _FineInverse(self.operator.shifted(mass.operator.matrix, shift))

    def enriched(
        self, functions: Sequence[csr_array], motions: Floats
    ) -> tuple[Projection, Floats]:
        return self, motions.T


@dataclass(frozen=True, eq=False)
class _FineInverse:
    """The fine solver, which needs no shift."""

    operator: FineOperator
    rtol: float = _RTOL

    def solve(self, loads: Floats, refine: bool = True) -> Floats:
        solutions = np.empty_like(loads)
        for first in range(0, loads.shape[1], BLOCK):
            some = slice(first, first + BLOCK)
            solutions[:, some] = self.operator.solve(loads[:, some], self.rtol)
        return solutions

    def shift_share(self, solutions: Floats, loads: Floats) -> float:
        return 0.0
