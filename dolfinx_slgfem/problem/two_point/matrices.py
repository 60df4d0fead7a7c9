"""The matrices of two-point volumes: that of the connections, and the same with wells in it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.problem.assembled.matrix import SparseMatrix
from dolfinx_slgfem.problem.matrix import FineMatrix
from dolfinx_slgfem.problem.two_point.bores import Bore
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import summed

__all__ = ["Network", "WithBores"]


class Network(SparseMatrix):
    """The sum of all ranks' `conductances` between `pairs` (m, 2) of their local cells.

    Each cell that a rank owns has a `leak` besides, to a value of zero.
    """

    def __init__(
        self, layout: Vectors, pairs: Integers, conductances: Floats, leaks: Floats
    ) -> None:
        size = len(layout.global_dofs)
        sums = np.zeros(size)
        sums[: len(leaks)] = leaks
        diagonal = sums + np.bincount(pairs.ravel(), conductances.repeat(2), size)
        cells = np.arange(size, dtype=np.int32)
        first, second = pairs.T.astype(np.int32)
        places = np.concatenate([first, second, cells]), np.concatenate([second, first, cells])
        values = np.concatenate([-conductances, -conductances, diagonal])
        super().__init__(layout, csr_array((values, places), (size, size)))
        self.row_sums = sums if layout.comm.allreduce(bool(sums.any()), max) else None

    @classmethod
    def of_cells(cls, layout: Vectors, values: Floats) -> "Network":
        """The diagonal matrix with these `values` for the cells that a rank owns."""
        return cls(layout, np.zeros((0, 2), dtype=int), np.zeros(0), values)


class WithBores(FineMatrix):
    """A `network` with `bores`, each of which is held at a pressure if its value is true.

    A bore draws its indices times its *gaps* from its cells. A gap is the cell's pressure, and for
    a well at a rate that less the mean in the bore, whose own pressure is so eliminated.
    """

    by_differences = True

    def __init__(self, network: Network, cells: VolumeMesh, bores: Mapping[Bore, bool]) -> None:
        self.layout = network.layout
        self._network = network
        self.rows_of_cells = np.concatenate([bore.rows for bore in bores])
        self.indices = np.concatenate([bore.indices for bore in bores])
        self._picks = cells.picks(self.rows_of_cells)
        blocks = [
            np.eye(len(bore.rows)) - bore.weights * (not held) for bore, held in bores.items()
        ]
        self._to_gaps = scipy.sparse.block_diag(list(map(csr_array, blocks)), format="csr")
        self._couplings = self._to_gaps * self.indices[:, None]
        counts = np.array([len(bore.rows) for bore in bores])
        self._is_free = ~np.repeat(list(bores.values()), counts)
        self._first = np.repeat(counts.cumsum() - counts, counts)  # the first cell of each's bore

    @property
    def remote(self) -> tuple[csr_array, csr_array]:
        return self._picks, csr_array(self._couplings)

    def gaps(self, x: Floats) -> Floats:
        """(all the bores' cells, n): those of the vectors `x` (local dofs, n)."""
        values = summed(self.layout.comm, self._picks @ x)
        return self._to_gaps @ (values - self._is_free[:, None] * values[self._first])

    @cached_property
    def diagonal(self) -> Floats:
        own = self._picks.T @ self._couplings.diagonal()
        return self._network.diagonal + self.layout.complete(own)

    def own_product(self, x: Floats, out: Floats) -> None:
        self._network.own_product(x, out)
        places, cells = self._picks.nonzero()
        np.add.at(out, cells, (self.indices[:, None] * self.gaps(x))[places])

    def own_matrix(self) -> csr_array:
        return self._network.own_matrix()

    def rows(self, held: Mask, *, sparser: bool) -> csr_array:
        layout = self.layout
        rows = self._network.rows(held, sparser=sparser)
        numbers = summed(layout.comm, self._picks @ layout.global_dofs)
        is_used = summed(layout.comm, self._picks @ ~held)
        places = np.arange(len(numbers)), numbers.astype(int)
        columns = csr_array((is_used, places), (len(numbers), rows.shape[1]))
        own = self._picks.T[: layout.num_owned] * is_used
        rows = csr_array(rows + own @ self._couplings @ columns)
        rows.sort_indices()
        return rows

    @property
    def resists_level(self) -> bool:
        return self._network.resists_level or not self._is_free.all()

    def soft_motions(self) -> Floats:
        return self._network.soft_motions()

    def energy(self, vector: Floats) -> float:
        return self._network.energy(vector) + float(self._drawn(vector).sum())

    def node_energies(self, vector: Floats) -> Floats:
        own = self._picks.T @ self._drawn(vector)
        return self._network.node_energies(vector) + self.layout.complete(own)

    def _drawn(self, vector: Floats) -> Floats:
        return self.indices * self.gaps(vector[:, None])[:, 0] ** 2
