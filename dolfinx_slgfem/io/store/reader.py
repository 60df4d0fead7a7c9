"""The arrays of a saved space, checked against their checksums as they are read.

HDF5 verifies its own structure and says where each array lies. The bytes are read from there.
"""

import io
import zlib
from dataclasses import dataclass
from math import prod
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np
from h5py import h5d
from numpy.typing import NDArray

from dolfinx_slgfem.io.files import foreign_reader
from dolfinx_slgfem.io.store.writer import FORMAT, VERSION, Split, as_bytes
from dolfinx_slgfem.runtime.arrays import Integers
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["Reader"]

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class _Entry:
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    start: int  # its first byte in the file

    @property
    def size(self) -> int:
        return prod(self.shape) * self.dtype.itemsize


class Reader:
    """The arrays of an open file. Every fault is a `ValueError`, and nothing here communicates."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file
        self._entries = _list_arrays(file)
        end = file.seek(0, io.SEEK_END)
        if any(entry.start + entry.size > end for entry in self._entries.values()):
            raise ValueError("the file is truncated: its arrays reach beyond its end")

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def size(self) -> int:
        """The bytes of all arrays."""
        return sum(entry.size for entry in self._entries.values())

    def identity(self) -> int:
        """A number that differs between files with different contents."""
        names = sorted(name for name in self._entries if name.startswith("checksums/"))
        return zlib.crc32(b"".join(self._unchecked(name, "<u4", (None,)).data for name in names))

    def whole(self, name: str, dtype: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
        """All of an array, which must have this type and shape. None is any length."""
        values = self._unchecked(name, dtype, shape)
        if zlib.crc32(as_bytes(values, dtype)) != self._unchecked(f"checksums/{name}", "<u4", (1,)):
            raise ValueError(f"the file is damaged: /{name} does not match its checksum")
        return values

    def own(self, name: str, split: Split, cells: Integers, comm: MPI.Intracomm) -> NDArray[Any]:
        """The pieces of `cells`, in a row."""
        start = self._entry(name, split.dtype, split.shape).start
        checksums = self._unchecked(f"checksums/{name}", "<u4", split.rows.shape)
        values = np.empty((split.rows[cells].sum(), *split.tail), split.dtype)
        places = zip(cells, split.positions(cells), split.pieces(values, cells), strict=True)
        for cell, position, piece in progress(list(places), "loading", comm):
            if zlib.crc32(self._fill(piece, start + position)) != checksums[cell]:
                raise ValueError(
                    f"the file is damaged: /{name} does not match its checksum in cell {cell}"
                )
        return values

    def _unchecked(self, name: str, dtype: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
        entry = self._entry(name, dtype, shape)
        values = np.empty(entry.shape, dtype)
        self._fill(values, entry.start)
        return values

    def _entry(self, name: str, dtype: str, shape: tuple[int | None, ...]) -> _Entry:
        entry = self._entries.get(name)
        if entry is None:
            raise ValueError(f"the file is damaged: it has no /{name}")
        fits = all(wanted in (None, n) for wanted, n in zip(shape, entry.shape, strict=False))
        if entry.dtype != dtype or len(entry.shape) != len(shape) or not fits:
            raise ValueError(
                f"the file is damaged: /{name} is {entry.dtype.str} of shape {entry.shape}, "
                f"and should be {dtype} of shape {str(shape).replace('None', 'any')}"
            )
        return entry

    def _fill(self, values: NDArray[Any], position: int) -> memoryview:
        data = as_bytes(values, values.dtype)
        self._file.seek(position)
        if self._file.readinto(data) != len(data):
            raise ValueError("the file is truncated: it shrank while it was read")
        return data


def _list_arrays(stream: io.BufferedReader) -> dict[str, _Entry]:
    """All arrays of a saved space, by name. No link is followed, and no other file opened."""
    signature = stream.read(len(_SIGNATURE))
    if signature != _SIGNATURE:
        if _SIGNATURE.startswith(signature):
            raise ValueError(f"the file is {'truncated' if signature else 'empty'}")
        raise ValueError("it is not a saved space, or is damaged: it does not start as HDF5 does")
    with foreign_reader("a saved space"), h5py.File(stream, "r") as file:
        kind = _attribute(file, "format", "S")
        version = _attribute(file, "version", "iu")
        names: list[str] = []
        if kind == FORMAT and version in range(1, VERSION + 1):
            file.visit_links(names.append)
        found = {name: _describe(file, name) for name in names}
    if kind != FORMAT:
        raise ValueError("it is an HDF5 file, but not a saved space")
    if version is None or version < 1:
        raise ValueError("the file is damaged: it has no valid version")
    if version > VERSION:
        raise ValueError(
            f"its format, version {version}, is newer than version {VERSION}, "
            "which this release reads: upgrade dolfinx-slgfem"
        )
    for name, entry in found.items():
        if isinstance(entry, str):
            raise ValueError(f"{'/' + name!r} {entry}; a saved space holds plain arrays alone")
    return {name: entry for name, entry in found.items() if isinstance(entry, _Entry)}


def _attribute(file: h5py.File, name: str, kinds: str) -> Any:
    """A root attribute, if it is one value of these NumPy kinds. Others may be unsafe to read."""
    if name not in file.attrs:
        return None
    attribute = file.attrs.get_id(name)
    return file.attrs[name] if attribute.shape == () and attribute.dtype.kind in kinds else None


def _describe(file: h5py.File, name: str) -> _Entry | str | None:
    """An array's entry, or what is wrong with it, or None for a group."""
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return "is a link to another place or an external file"
    dataset = file[name]
    if not isinstance(dataset, h5py.Dataset):
        return None
    storage = dataset.id.get_create_plist()
    if storage.get_external_count() or storage.get_layout() == h5d.VIRTUAL:
        return "is stored in an external file"
    start = dataset.id.get_offset()
    if start is None or dataset.id.get_storage_size() == 0:
        return "is chunked, compressed or without data"
    return _Entry(dataset.dtype, dataset.shape, start)
