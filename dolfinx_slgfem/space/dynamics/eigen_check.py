"""Whether a space's smallest eigenvalues are the fine mesh's, with none missing.

A small residual does not show that: a space can lack an eigenfunction altogether, such as one
inside a tight inclusion. With Q the space's solve and E = K⁻¹ − Q what it leaves, let 1/μ be the
largest eigenvalue of EM. Then μ is the lowest eigenvalue that can hide from the space, and by
Weyl's inequality each fine 1/λ exceeds the space's of the same number by at most 1/μ. Where μ lies
well above the wanted values, none is missing, and their residuals do show their errors.
"""

from collections.abc import Sequence

import numpy as np

from dolfinx_slgfem.problem.accuracy import LARGE_ERROR
from dolfinx_slgfem.problem.kernel import Kernel
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.dynamics.lobpcg import Block, block_width
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.identity import fine_noise

__all__ = ["Check", "solved_roughly"]

_RTOL = 0.3  # of a fine solve, which then finds over nine tenths of an energy
_DRAWS = 2  # random vectors for each of the two tests
_UNLUCKY = 1e-4  # the weight of a function in those draws is below this once in 10,000 times
_MOST_STEPS = 12
_NEAREST = 0.5  # the largest λ/μ at which residuals are trusted
_SAFETY = 10  # for a sum of errors that is known from so few draws


class Check:
    """Tries a `block` with `count` wanted pairs on the fine problem. All methods are collective.

    The `kernel` has the inner product of this `mass`.
    """

    def __init__(
        self, galerkin: Galerkin, mass: FineMatrix, kernel: Kernel, block: Block, count: int
    ) -> None:
        self._galerkin = galerkin
        self._mass = mass
        self._kernel = kernel
        self._block = block
        self._count = count
        self._random = np.random.default_rng(0)
        self._cut = block.values[count - 1]  # the last wanted 1/λ
        # The 1/μ below which no pair beyond the block can rise past the cut.
        beyond = block.values[-1] if len(block.values) == block_width(count) else 0.0
        self._reach = min(_NEAREST * self._cut, (1 + LARGE_ERROR) * self._cut - beyond)

    def hides_none(self) -> bool:
        """Whether μ is high enough, by the power method on EM from random vectors.

        Each step multiplies a function's part by its eigenvalue. So once less is left than any
        function had at the start, all eigenvalues are small: Dixon, SIAM J. Numer. Anal. 20 (1983).
        """
        # Each eigenfunction has the same share in these loads, whatever the capacity.
        noise = fine_noise(self._mass.layout, self._random, _DRAWS)
        loads = list(noise * np.sqrt(self._mass.diagonal / self._reach))
        before = np.inf
        for _ in range(_MOST_STEPS):
            errors, energies = self._left(loads)
            left = energies.sum()
            if left < _UNLUCKY:
                return True
            if left > before:
                return False
            before = left
            loads = [self._mass.apply(error) / self._reach for error in errors]
        return False

    def is_accurate(self) -> bool:
        """Whether the residuals leave each wanted value within `LARGE_ERROR`, if none hides."""
        values = self._block.values
        gain = 1 / (1 - self._reach / self._cut)  # the most that a residual understates
        mixed = self._random.standard_normal((len(values), _DRAWS)) / values[:, None]
        total = self._left_of(self._block.vectors @ mixed).mean()  # about all relative errors' sum
        if _SAFETY * gain * total < LARGE_ERROR:
            return True
        errors = self._left_of(self._block.vectors / values)
        highest = np.sort(values * (1 + gain * errors))[::-1]
        return bool((highest <= (1 + LARGE_ERROR) * values)[: self._count].all())

    def _left_of(self, coefficients: Floats) -> Floats:
        """(n,): the energies of EM times the space's functions with these `coefficients`."""
        energies = []
        for first in range(0, coefficients.shape[1], BLOCK):
            vectors = self._galerkin.basis.vectors(coefficients[:, first : first + BLOCK])
            for vector in vectors:
                self._kernel.centre(vector)
            energies.append(self._left([self._mass.apply(vector) for vector in vectors])[1])
        return np.concatenate(energies)

    def _left(self, loads: Sequence[Floats]) -> tuple[Floats, Floats]:
        """E times the n `loads`, as (n, local dofs), and the energies (n,) of these errors."""
        operator = self._galerkin.operator
        loads = [self._kernel.balanced(load) for load in loads]
        solutions = [load.copy() for load in loads]
        self._galerkin.project_in_place(solutions, refine=False)
        residuals = [load - operator.apply(u) for load, u in zip(loads, solutions, strict=True)]
        errors, energies = solved_roughly(operator, residuals)
        for error in errors:
            self._kernel.centre(error)
        return errors, energies


def solved_roughly(operator: FineOperator, residuals: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The errors (n, local dofs) that leave n `residuals`, and their energies (n,). Collective."""
    errors = operator.solve(np.column_stack(residuals), _RTOL).T.copy()
    pairs = zip(errors, residuals, strict=True)
    energies = [operator.layout.total(error * residual) for error, residual in pairs]
    return errors, np.abs(energies)
