"""The rows of BᵀAB, from the matrices between the blocks of a basis."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from dolfinx_slgfem.runtime.arrays import Integers
from dolfinx_slgfem.runtime.parallel import deliver
from dolfinx_slgfem.space.cells.groups import Coupling, GroupBasis

__all__ = ["Coupling", "assemble", "couplings", "row_ranges"]


def row_ranges(basis: GroupBasis) -> Integers:
    """(ranks + 1,): where each rank's rows of a reduced matrix begin. No group is split."""
    ranks = basis.layout.comm.size
    return basis.offsets[
        basis.offsets.searchsorted(np.arange(ranks + 1) * basis.dimension // ranks)
    ]


def assemble(basis: GroupBasis, parts: Iterable[Coupling]) -> scipy.sparse.csr_array:
    """This rank's rows of the sum of all ranks' `parts`. Collective."""
    comm = basis.layout.comm
    ranges = row_ranges(basis)
    owners = ranges.searchsorted(basis.offsets[:-1], side="right") - 1
    parcels = []
    for row, column, matrix in parts:
        end = 0
        for group in basis.groups[row].tolist():
            strip = matrix[end : end + basis.counts[group]]
            end += len(strip)
            if len(strip):
                parcels.append((owners[group], (group, basis.groups[column], strip)))
    received = defaultdict(list)
    for group, others, strip in deliver(comm, parcels):
        received[group].append((others, strip))

    # A group's rows all have the same columns, so together they are one dense block.
    mine = sorted(received)
    columns = [basis.numbers(np.unique(np.concatenate([g for g, _ in received[z]]))) for z in mine]
    first = ranges[comm.rank]
    size = ranges[comm.rank + 1] - first
    widths = np.zeros(size + 1, dtype=np.int64)
    widths[basis.numbers(np.array(mine, dtype=int)) - first + 1] = np.repeat(
        [len(c) for c in columns], basis.counts[mine]
    )
    indptr = widths.cumsum()
    if comm.allreduce(indptr[-1], max) > np.iinfo(PETSc.IntType).max:
        raise ValueError(
            "the coarse matrix overflows PETSc's indices: use fewer modes or more ranks"
        )
    indices = np.empty(indptr[-1], dtype=PETSc.IntType)
    data = np.zeros(indptr[-1])
    for group, numbers in zip(mine, columns, strict=True):
        entries = slice(*indptr[basis.offsets[group : group + 2] - first])
        indices[entries].reshape(-1, len(numbers))[:] = numbers
        block = data[entries].reshape(-1, len(numbers))
        for others, strip in received.pop(group):
            block[:, numbers.searchsorted(basis.numbers(others))] += strip
    arrays = data, indices, indptr.astype(PETSc.IntType)
    return scipy.sparse.csr_array(arrays, (size, basis.dimension))


def couplings(basis: GroupBasis, matrix: scipy.sparse.csr_array) -> Iterator[Coupling]:
    """`GroupBasis.couplings` for rows that are coarse cells, and so share unknowns."""
    dofs = basis.dofs
    left = matrix.data.copy()
    numbers = scipy.sparse.csr_array(
        (np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
    )
    for row, block in enumerate(map(basis.block, range(len(dofs)))):
        # An entry between two nodes of a cell goes to the first such cell.
        part = numbers[dofs[row]][:, dofs[row]]
        values = left[part.data]
        left[part.data] = 0
        part.data = values
        yield row, row, block.T @ (part @ block)

    # Only integrals over inner facets couple nodes that share no coarse cell.
    rest = scipy.sparse.csr_array((left, matrix.indices, matrix.indptr), matrix.shape).tocoo()
    rest.eliminate_zeros()
    if rest.nnz == 0:
        return
    home = np.empty(matrix.shape[0], dtype=int)
    home[dofs.ravel()] = np.arange(dofs.size)
    (rows, columns), points = np.divmod(home[np.array(rest.coords)], dofs.shape[1])
    pairs = rows * len(dofs) + columns
    order = pairs.argsort(kind="stable")
    for entries in np.split(order, np.flatnonzero(np.diff(pairs[order])) + 1):
        row = rows[entries[0]]
        column = columns[entries[0]]
        i, j = points[:, entries]
        yield row, column, (basis.block(row)[i].T * rest.data[entries]) @ basis.block(column)[j]
