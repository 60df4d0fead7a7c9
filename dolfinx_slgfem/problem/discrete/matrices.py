"""A form's matrix on the fine mesh, kept as one small matrix for each coarse cell."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.sparse import coo_array, csr_array

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler, Stiffness
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.linear import cell_entries
from dolfinx_slgfem.problem.discrete.medium import Medium
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled, compiled_in_order
from dolfinx_slgfem.runtime.lanes import LANES
from dolfinx_slgfem.runtime.parallel import deliver, together
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.solvers.exchange import row_starts
from dolfinx_slgfem.solvers.rows import add_rows, take_rows
from dolfinx_slgfem.solvers.sparse import Rows, multiply_rows

__all__ = ["CellMatrices", "SumOverCells", "global_rows"]

_NOISE = 1e-12  # an entry below this share of its diagonal entries is rounding
_ROUNDED_UP = 4.5e-16  # the share that is added to the diagonal: two units in its last place


class SumOverCells(FineMatrix):
    """A matrix on the lattice, which is the sum of one small matrix for each coarse cell."""

    layout: Layout

    @abstractmethod
    def by_cell(self) -> Callable[[int], Stiffness]:
        """A function from a row to its cell's matrix. Making it is collective, and using it not."""

    def own_matrix(self) -> csr_array:
        """An entry that several cells share stands once for each."""
        layout = self.layout
        cells = list(map(self.by_cell(), range(len(layout.cells))))
        size = len(layout.global_dofs)
        if not cells:
            return csr_array((size, size))
        widths = np.tile(np.diff(cells[0].indptr), len(cells))  # all cells share their pattern
        ends = np.bincount(layout.dofs.ravel(), widths, size).cumsum()
        indptr = np.append(0, ends).astype(np.int32 if ends[-1] < 2**31 else int)
        indices = np.empty(indptr[-1], indptr.dtype)
        data = np.empty(indptr[-1])
        filled = indptr[:-1].copy()
        for cell, dofs in zip(cells, layout.dofs, strict=True):
            _append_rows(*cell, dofs, filled, indices, data)
        return csr_array((data, indices, indptr), (size, size))

    def cell_energies(self) -> Callable[[int, Floats, Floats], Floats]:
        """The like from a row and two sets of functions (points, n) to the matrix between them."""
        matrices = self.by_cell()
        return lambda row, v, w: matrices(row).energy(v, w)

    def level_energies(self) -> Callable[[int, Floats, Floats], Floats]:
        """The same, but right also where the second set's functions are nearly constant."""
        return self.cell_energies()


class CellMatrices:
    """The matrices of `form` on this rank's cells. Cells that are alike share one. Collective.

    Products and energies are this rank's own parts, and communicate nothing.
    """

    def __init__(self, layout: Layout, form: WeakForm, medium: Medium) -> None:
        self._dofs = layout.dofs
        assembler = CellAssembler(layout.coarse, form, layout.cells, medium)
        self.assembler = assembler
        self._pattern = tuple(numbers.astype(np.uint32) for numbers in assembler.pattern)
        distinct, self._kind = assembler.kinds
        self._data = np.empty((len(distinct), len(self._pattern[1])))
        with together(layout.comm):
            entries = cell_entries(assembler, distinct)
            for place, cell in enumerate(progress(distinct, "assembly", layout.comm)):
                self._data[place] = entries(cell)

    def __getitem__(self, row: int) -> Stiffness:
        return Stiffness(*self.assembler.pattern, self._data[self._kind[row]])

    def __iter__(self) -> Iterator[Stiffness]:
        return map(self.__getitem__, range(len(self._kind)))

    def diagonals(self) -> Floats:
        """(cells, points)."""
        return self._data[:, self.assembler.diagonal][self._kind]

    def row_sums(self) -> Floats:
        """(cells, points)."""
        return np.add.reduceat(self._data, self.assembler.pattern[0][:-1], axis=1)[self._kind]

    def add_product(self, x: Floats, out: Floats, *, differences: bool) -> None:
        """Add the matrix times `x` (local dofs, n) to `out`.

        With `differences`, row i takes xⱼ − xᵢ for xⱼ, as if its entries summed to exactly zero.
        """
        _add_product(*self._pattern, self._data, self._kind, self._dofs, x, out, differences)

    def energies(self, vector: Floats) -> Floats:
        """(cells, points): each point's half of −Σ Kᵢⱼ (xᵢ − xⱼ)² over the pairs that it is in."""
        return _energies(*self._pattern, self._data, self._kind, self._dofs, vector)


@compiled_in_order
def _append_rows(
    indptr: Integers,
    indices: Integers,
    data: Floats,
    dofs: Integers,
    filled: Integers,
    all_indices: Integers,
    all_data: Floats,
) -> None:
    """Write a cell's rows after those entries of a larger matrix that are `filled` so far."""
    for p in range(len(dofs)):
        place = filled[dofs[p]]
        for e in range(indptr[p], indptr[p + 1]):
            all_indices[place] = dofs[indices[e]]
            all_data[place] = data[e]
            place += 1
        filled[dofs[p]] = place


@compiled_in_order
def _add_product(
    indptr: Integers,
    indices: Integers,
    data: Floats,
    kind: Integers,
    dofs: Integers,
    x: Floats,
    out: Floats,
    differences: bool,
) -> None:
    """Cells in a row that share a matrix go through it side by side, as further columns."""
    points = dofs.shape[1]
    n = x.shape[1]
    narrow = np.zeros((3, points, n))
    wide = np.zeros((3, points, LANES))
    first = 0
    while first < len(dofs):
        end = first + 1
        while end < min(len(dofs), first + LANES // n) and kind[end] == kind[first]:
            end += 1
        room = wide if end > first + 1 else narrow
        values = room[0]
        product = room[1]
        zero = room[2]
        for k, own in enumerate(dofs[first:end]):
            take_rows(x, own, values[:, k * n :])
        matrix = Rows(indptr, indices, data[kind[first]])
        multiply_rows(matrix, values, product, None, None, values if differences else zero, False)
        for k, own in enumerate(dofs[first:end]):
            add_rows(product[:, k * n :], own, out)
        first = end


@compiled_in_order
def _energies(
    indptr: Integers, indices: Integers, data: Floats, kind: Integers, dofs: Integers, x: Floats
) -> Floats:
    result = np.empty(dofs.shape)
    for row in range(len(dofs)):
        values = x[dofs[row]]
        entries = data[kind[row]]
        for p in range(len(values)):
            total = 0.0
            for e in range(indptr[p], indptr[p + 1]):
                total -= entries[e] * (values[indices[e]] - values[p]) ** 2
            result[row, p] = total / 2
    return result


def global_rows(layout: Layout, cells: Iterable[Stiffness], held: Mask) -> csr_array:
    """This rank's rows of the sum of the `cells`' matrices, with the identity where `held`.

    The diagonal is rounded up, so that rounding leaves no well-conducting island indefinite.
    Collective.
    """
    comm = layout.comm
    starts = row_starts(comm, layout.num_owned)
    numbers = np.where(held, -1, layout.global_dofs).astype(np.int32 if starts[-1] < 2**31 else int)
    first = int(starts[comm.rank])
    ones = first + np.flatnonzero(held[: layout.num_owned]).astype(numbers.dtype)
    parts = [(np.ones(len(ones)), ones, ones)]
    with together(comm):
        parts += [_entries(*K, numbers[dofs]) for K, dofs in zip(cells, layout.dofs, strict=True)]
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    del parts
    if comm.size > 1:
        owners = starts.searchsorted(rows, side="right") - 1
        chosen = ((rank, owners == rank) for rank in np.union1d(owners, [comm.rank]).tolist())
        parcels = deliver(comm, ((r, (values[c], rows[c], columns[c])) for r, c in chosen))
        values, rows, columns = map(np.concatenate, zip(*parcels, strict=True))
    rows -= first
    return coo_array((values, (rows, columns)), (layout.num_owned, int(starts[-1]))).tocsr()


@compiled
def _entries(
    indptr: Integers, indices: Integers, data: Floats, numbers: Integers
) -> tuple[Floats, Integers, Integers]:
    """The values, rows and columns between the points whose `numbers` are not negative."""
    diagonal = np.zeros(len(numbers))
    for p in range(len(numbers)):
        for e in range(indptr[p], indptr[p + 1]):
            diagonal[p] += data[e] * (indices[e] == p)
    values = np.empty(len(data))
    rows = np.empty(len(data), numbers.dtype)
    columns = np.empty(len(data), numbers.dtype)
    count = 0
    for p in range(len(numbers)):
        if numbers[p] < 0 or diagonal[p] == 0:
            continue
        rest = _ROUNDED_UP * diagonal[p]
        for e in range(indptr[p], indptr[p + 1]):
            q = indices[e]
            if q == p or abs(data[e]) <= _NOISE * min(diagonal[p], diagonal[q]):
                rest += data[e] * (q != p)
            elif numbers[q] >= 0:
                values[count] = data[e]
                rows[count] = numbers[p]
                columns[count] = numbers[q]
                count += 1
        values[count] = diagonal[p] + rest
        rows[count] = numbers[p]
        columns[count] = numbers[p]
        count += 1
    return values[:count].copy(), rows[:count].copy(), columns[:count].copy()
