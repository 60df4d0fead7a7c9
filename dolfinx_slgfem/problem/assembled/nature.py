"""Whether an assembled matrix is symmetric and definite, and so which norm it has."""

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.boxes import Boxes, default_counts
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.assembled.matrix import GeneralMatrix, SparseMatrix
from dolfinx_slgfem.problem.assembled.parts import Parts, resistance
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.notices import Message, Remedy
from dolfinx_slgfem.solvers.direct import is_definite
from dolfinx_slgfem.solvers.sparse import as_petsc

__all__ = ["classified", "without_convection"]

_SKEW = 1e-12  # of a row's absolute values: a smaller difference from its column is rounding
_NORM = Remedy(
    "norm",
    words="Give Problem.from_dolfinx a norm: a symmetric, positive form in which errors are "
    "measured, such as inner(grad(u), grad(v)) * dx + k**2 * inner(u, v) * dx for waves",
)


def classified(
    overlay: Overlay,
    layout: Vectors,
    own: csr_array,
    norm: csr_array | None,
    fixed: Mask,
    tied: Mask | bool = False,
) -> SparseMatrix:
    """The matrix with this rank's part `own`, and with `norm` if the user has given one.

    The unknowns that are `tied` lie on periodic sides.
    """
    is_symmetric = _is_symmetric(layout, own)
    if norm is not None:
        measure = SparseMatrix(layout, norm)
        if not _is_symmetric(layout, norm):
            raise ValueError("norm must be a symmetric form")
        if not _is_positive(overlay, measure, fixed) or Parts(measure, fixed).loose.any():
            raise ValueError(
                "norm must be positive for every function that is zero at the Dirichlet nodes: "
                "leave out its negative terms, or add a multiple of inner(u, v) * dx"
            )
        return GeneralMatrix(layout, own, "symmetric" if is_symmetric else "general", measure)
    if is_symmetric:
        matrix = SparseMatrix(layout, own)
        if not _is_positive(overlay, matrix, fixed):
            raise ValueError(Message("the form is not positive definite. ", _NORM))
        return matrix
    # What convection carries in through a Dirichlet or periodic part would be a negative energy.
    measure = SparseMatrix(layout, ((own + own.T) / 2).tocsr(), level=fixed | tied)
    if not _is_positive(overlay, measure, fixed | tied):
        raise ValueError(Message("the form's symmetric part is not positive definite. ", _NORM))
    return GeneralMatrix(layout, own, "general", measure)


def _is_symmetric(layout: Vectors, own: csr_array) -> bool:
    """By a product with a random vector, which costs less than the transpose would."""
    x = layout.ghosted(np.random.default_rng(layout.comm.rank).uniform(1, 2, own.shape[0]))
    skew = layout.complete(own @ x - x @ own)
    size = layout.complete(abs(own) @ x)
    return bool(layout.comm.allreduce((abs(skew) <= _SKEW * size).all(), min))


def _is_positive(overlay: Overlay, matrix: SparseMatrix, fixed: Mask) -> bool:
    """Whether a symmetric matrix has no negative eigenvalue. Only a doubt costs a factorization."""
    layout = matrix.layout
    if layout.total((matrix.diagonal < 0) & ~fixed):
        return False
    constants = matrix.soft_motions()[: layout.components]
    reactions = resistance(layout, matrix.own_matrix(), constants) * ~fixed
    if not _is_negative_somewhere(overlay, layout, reactions):
        return True
    rows = as_petsc(layout.comm, matrix.rows(fixed | (matrix.diagonal == 0), sparser=False))
    return is_definite(rows, layout.dim)


def _is_negative_somewhere(overlay: Overlay, layout: Vectors, reactions: Floats) -> bool:
    """Whether the terms without a derivative, `reactions` (components, local dofs), may be so.

    Single rows of a positive term can be negative, so they are summed over small boxes.
    """
    if not layout.comm.allreduce(bool(reactions.any()), max):
        return False
    b = layout.components
    owned = layout.num_owned // b
    counts = default_counts(overlay.box, layout.comm.allreduce(owned))
    boxes = Boxes(overlay.box, np.ones(counts, dtype=bool))
    cells = boxes.cells_at(boxes.positions(layout.coordinates[:owned]))
    sums = np.zeros((counts.prod(), b, b))
    np.add.at(sums, cells, reactions.T.reshape(-1, b, b)[:owned])
    sums = layout.comm.allreduce(sums)
    values = np.linalg.eigvalsh(sums + sums.mT)
    return bool((values[:, 0] < -np.sqrt(_SKEW) * abs(values[:, -1])).any())


def without_convection(matrices: Floats, components: int) -> Floats:
    """Positive matrices (cells, n, n) whose sum is like the symmetric part of these ones' sum.

    On a single cell, convection gives that part negative eigenvalues, which the neighbours cancel.
    They come from the products of a constant with a slope, so those are left out.
    """
    nodes = matrices.shape[1] // components
    mean = np.kron(np.full((nodes, nodes), 1 / nodes), np.eye(components))
    rest = np.eye(len(mean)) - mean
    parts = rest @ matrices @ rest + mean @ matrices @ mean
    values, vectors = np.linalg.eigh((parts + parts.mT) / 2)
    return (vectors * values.clip(0)[:, None]) @ vectors.mT
