"""A fine matrix of which each rank holds its own cells' part, as a sparse matrix."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled_in_order
from dolfinx_slgfem.runtime.parallel import deliver
from dolfinx_slgfem.solvers.direct import Symmetry
from dolfinx_slgfem.solvers.exchange import row_starts
from dolfinx_slgfem.solvers.sparse import Rows, multiply_rows

__all__ = ["CANCELLED", "GeneralMatrix", "SparseMatrix", "constants_and_turns", "owned_rows"]

CANCELLED = 1e-14  # of a row's absolute values: a smaller sum of its entries is rounding

_ROUNDED_UP = 4.5e-16  # of the diagonal, so that rounding leaves no conducting island indefinite


class SparseMatrix(FineMatrix):
    """The sum of all ranks' `own` parts (local dofs, local dofs). All methods are collective.

    Of a scalar, products take differences of values, so that a constant loses no digits. The rows
    that are `level` then count as if their entries summed to zero.
    """

    def __init__(self, layout: Vectors, own: csr_array, level: Mask | None = None) -> None:
        self.layout = layout
        self._own = own
        self._rows = Rows.of(own)
        self.by_differences = layout.components == 1
        self.row_sums: Floats | None = None  # by local dof: this rank's, unless all are zero
        if self.by_differences:
            sums = _row_sums(*self._rows)
            if level is not None:
                sums[level] = 0
            if layout.comm.allreduce(bool(sums.any()), max):
                self.row_sums = sums

    def own_matrix(self) -> csr_array:
        return self._own

    @cached_property
    def diagonal(self) -> Floats:
        return self.layout.complete(self._own.diagonal())

    @property
    def resists_level(self) -> bool:
        return self.row_sums is not None

    def soft_motions(self) -> Floats:
        return constants_and_turns(self.layout)

    def own_product(self, x: Floats, out: Floats) -> None:
        multiply_rows(self._rows, x, out, None, None, x if self.by_differences else None, False)
        if self.row_sums is not None:
            out += self.row_sums[:, None] * x

    def energy(self, vector: Floats) -> float:
        if not self.by_differences:
            return super().energy(vector)
        return max(0.0, float(self.layout.comm.allreduce(self._own_energies(vector).sum())))

    def node_energies(self, vector: Floats) -> Floats:
        if not self.by_differences:
            return super().node_energies(vector)
        return self.layout.complete(self._own_energies(vector))

    def _own_energies(self, vector: Floats) -> Floats:
        parts = _squared_differences(*self._rows, vector)
        return parts if self.row_sums is None else parts + self.row_sums * vector**2

    def rows(self, held: Mask, *, sparser: bool) -> csr_array:
        return owned_rows(self.layout, self._own, held)


class GeneralMatrix(SparseMatrix):
    """The same for a matrix of any `symmetry`, whose functions a definite `norm` measures."""

    def __init__(
        self, layout: Vectors, own: csr_array, symmetry: Symmetry, norm: FineMatrix
    ) -> None:
        super().__init__(layout, own)
        self.symmetry = symmetry
        self._norm = norm

    @property
    def norm(self) -> FineMatrix:
        return self._norm

    @cached_property
    def diagonal(self) -> Floats:
        return self._norm.diagonal

    @property
    def resists_level(self) -> bool:
        return self._norm.resists_level

    def energy(self, vector: Floats) -> float:
        return self._norm.energy(vector)

    def transposed(self) -> FineMatrix:
        if self.symmetry != "general":
            return self
        return GeneralMatrix(self.layout, self._own.T.tocsr(), "general", self._norm)


def constants_and_turns(layout: Vectors) -> Floats:
    """(motions, local dofs): each component's constant, and for a displacement the rotations."""
    x = layout.coordinates
    b = layout.components
    motions = [np.tile(unit, len(x)) for unit in np.eye(b)]
    if layout.shape == (layout.dim,):
        arms = (x - layout.box.mean(axis=0)) / np.ptp(layout.box, axis=0).max()
        for i, j in zip(*np.triu_indices(b, 1), strict=True):
            turn = np.zeros_like(x)
            turn[:, i] = -arms[:, j]
            turn[:, j] = arms[:, i]
            motions.append(turn.ravel())
    return np.array(motions)


def owned_rows(layout: Vectors, own: csr_array, held: Mask) -> csr_array:
    """This rank's rows of the sum of all `own` parts, with the identity if `held`. Collective."""
    comm = layout.comm
    n = layout.num_owned
    starts = row_starts(comm, n)
    numbers = layout.global_dofs.astype(np.int32 if starts[-1] < 2**31 else int)
    arrays = _free_entries(own.indptr, own.indices, own.data, numbers, held, n)
    local = csr_array(arrays, (len(numbers), int(starts[-1])))
    if comm.size > 1:
        owners = starts.searchsorted(numbers[n:], side="right") - 1
        ghosts = [n + np.flatnonzero(owners == rank) for rank in range(comm.size)]
        parcels = [(k, (numbers[g], local[g])) for k, g in enumerate(ghosts) if len(g)]
        local = local[:n]
        for rows, part in deliver(comm, parcels):
            entries = part.tocoo()
            places = rows[entries.row] - starts[comm.rank], entries.col
            local = local + csr_array((entries.data, places), local.shape)
    local.sort_indices()
    return local


@compiled_in_order
def _free_entries(
    indptr: Integers, indices: Integers, data: Floats, numbers: Integers, held: Mask, owned: int
) -> tuple[Floats, Integers, Integers]:
    """The compressed rows between those that are not `held`, with their `numbers` as columns."""
    values = np.empty(len(data) + owned)
    columns = np.empty(len(values), numbers.dtype)
    starts = np.zeros(len(indptr), indptr.dtype)
    count = 0
    for i in range(len(held)):
        if held[i] and i < owned:
            values[count] = 1.0
            columns[count] = numbers[i]
            count += 1
        for e in range(indptr[i], indptr[i + 1]):
            j = indices[e]
            if not (held[i] or held[j]) and (data[e] != 0 or i == j):
                values[count] = data[e] * (1 + _ROUNDED_UP * (i == j))
                columns[count] = numbers[j]
                count += 1
        starts[i + 1] = count
    return values[:count], columns[:count], starts


@compiled_in_order
def _row_sums(indptr: Integers, indices: Integers, data: Floats) -> Floats:
    """Each row's sum, or 0 where that is rounding."""
    sums = np.zeros(len(indptr) - 1)
    for i in range(len(sums)):
        total = 0.0
        size = 0.0
        for e in range(indptr[i], indptr[i + 1]):
            total += data[e]
            size += abs(data[e])
        sums[i] = total if abs(total) > CANCELLED * size else 0.0
    return sums


@compiled_in_order
def _squared_differences(indptr: Integers, indices: Integers, data: Floats, x: Floats) -> Floats:
    """Each row's half of −Σ Kᵢⱼ (xᵢ − xⱼ)² over the pairs that it is in."""
    parts = np.zeros(len(x))
    for i in range(len(x)):
        for e in range(indptr[i], indptr[i + 1]):
            parts[i] -= data[e] * (x[indices[e]] - x[i]) ** 2 / 2
    return parts
