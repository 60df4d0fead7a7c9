"""The single nodes at which a saved problem is held."""

import numpy as np

from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.mesh.facets import Facets
from dolfinx_slgfem.runtime.arrays import Integers

__all__ = ["gathered_pins", "own_pins", "read_pins"]


def gathered_pins(surface: Facets, cells: Integers) -> Integers:
    """(n, 3): all ranks' pins, sorted, with the file's `cells` for their rows. Collective."""
    own = np.column_stack([cells[surface.pins[:, 0]], surface.pins[:, 1:]])
    return np.unique(np.concatenate(surface.layout.comm.allgather(own)), axis=0).astype("<i8")


def read_pins(reader: Reader, name: str, cells: int, corners: int) -> Integers:
    """Those in the array `name`, if the file has it, for so many `cells` and `corners` of each."""
    if name not in reader:
        return np.zeros((0, 3), dtype=np.int64)
    pins = reader.whole(name, "<i8", (None, 3))
    is_sorted = np.array_equal(pins, np.unique(pins, axis=0))
    if not is_sorted or ((pins < 0) | (pins >= (cells, corners, len(pins)))).any():
        raise ValueError(f"the file is damaged: /{name} does not list nodes in order")
    return pins


def own_pins(pins: Integers, cells: Integers) -> Integers:
    """The file's `pins` that lie in this rank's `cells`, with rows for those."""
    own = pins[np.isin(pins[:, 0], cells)]
    order = cells.argsort()
    own[:, 0] = order[cells.searchsorted(own[:, 0], sorter=order)]
    return own
