"""The eigenvalues of a symmetric problem that is not definite, from those of one that is."""

from copy import copy

from dolfinx_slgfem.problem.matrix import FineMatrix, ShiftedMatrix
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.solvers.direct import is_definite
from dolfinx_slgfem.solvers.sparse import as_petsc
from dolfinx_slgfem.space.galerkin import Galerkin
from dolfinx_slgfem.space.lifting import Lifting
from dolfinx_slgfem.space.online import Online

__all__ = ["made_definite"]

_GROWTH = 4.0
_TRIES = 20
_MARGIN = 1.5  # on a shift that will do, which may leave the matrix nearly singular


def made_definite(space: Online, mass: FineMatrix) -> tuple[Online, float]:
    """The same basis for the definite matrix K + σ `mass`, and σ. Collective."""
    operator = space.problem.operator
    matrix = operator.matrix
    if matrix.symmetry == "definite":
        return space, 0.0
    if matrix.symmetry == "general":
        raise ValueError("eigenvalues need a symmetric form, and this one is not")
    shift = _MARGIN * _least_shift(operator, mass)
    shifted = ShiftedMatrix(matrix, mass, shift)
    shifted.symmetry = "definite"
    problem = copy(space.problem)
    problem.operator = operator.of(shifted)
    galerkin = Galerkin(problem.operator, space.galerkin.stiffness.of(shifted))
    return Online(problem, galerkin, Lifting(problem)), shift


def _least_shift(operator: FineOperator, mass: FineMatrix) -> float:
    """One that makes the matrix definite, from what the terms without derivatives suggest."""
    layout = operator.layout
    motions = operator.matrix.soft_motions()[: layout.components]
    forces = [layout.total(operator.apply(motion) * motion) for motion in motions]
    shift = max(-force / mass.energy(m) for force, m in zip(forces, motions, strict=True))
    smallest = layout.total(operator.matrix.diagonal) / layout.total(mass.diagonal) / _GROWTH**10
    shift = max(shift, 0.0)
    for _ in range(_TRIES):
        rows = ShiftedMatrix(operator.matrix, mass, shift).rows(operator.fixed, sparser=False)
        if is_definite(as_petsc(layout.comm, rows), layout.dim):
            return shift
        shift = max(_GROWTH * shift, smallest)
    raise ValueError("the form is negative where the capacity is zero, so it has no smallest λ")
