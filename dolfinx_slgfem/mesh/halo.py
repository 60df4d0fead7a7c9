"""Arrays by cell on their way between a cell's owner and the ranks that need it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import deliver

__all__ = ["Halo"]


class Halo:
    """The coarse `cells` that this rank works on, whoever owns them. All methods are collective."""

    def __init__(self, layout: Layout, cells: Integers) -> None:
        self.layout = layout
        self.cells = np.unique(cells)
        owners = layout.cell_owners[self.cells]
        # For each owner, the rows of its cells here; for each reader, the rows that it wants.
        self._sources = [(int(rank), np.flatnonzero(owners == rank)) for rank in np.unique(owners)]
        requests = [(rank, (layout.comm.rank, self.cells[rows])) for rank, rows in self._sources]
        self._readers = [
            (rank, layout.rows(wanted)) for rank, wanted in deliver(layout.comm, requests)
        ]

    def rows(self, cells: Any) -> Any:
        """The rows of some of `cells` in arrays on the halo."""
        return np.searchsorted(self.cells, cells)

    def fetch(self, owned: NDArray[Any]) -> NDArray[Any]:
        """On the halo: the rows of an array by cell."""
        parcels = deliver(self.layout.comm, [(rank, owned[rows]) for rank, rows in self._readers])
        values = np.empty((len(self.cells), *owned.shape[1:]), dtype=owned.dtype)
        for (_, rows), parcel in zip(self._sources, parcels, strict=True):
            values[rows] = parcel
        return values

    def add_up(self, values: Floats) -> Floats:
        """By cell: the sum of all ranks' `values` on their halos."""
        parcels = deliver(self.layout.comm, [(rank, values[rows]) for rank, rows in self._sources])
        owned = np.zeros((len(self.layout.cells), *values.shape[1:]))
        for (_, rows), parcel in zip(self._readers, parcels, strict=True):
            owned[rows] += parcel
        return owned
