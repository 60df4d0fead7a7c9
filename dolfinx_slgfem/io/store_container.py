"""Arrays with checksums in an HDF5 file, of which each rank writes and reads its own pieces.

HDF5 lays the file out and guards its own structure with checksums. The arrays are contiguous, and
their bytes go straight to and from their places: h5py is serial, and can crash on a full disk.
"""

import io
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

from mpi4py import MPI

import h5py
import numpy as np
from h5py import h5d, h5p
from numpy.typing import NDArray

from dolfinx_slgfem.io.files import foreign_reader
from dolfinx_slgfem.io.store_replace import replace_file
from dolfinx_slgfem.runtime.arrays import Integers
from dolfinx_slgfem.runtime.parallel import on_root, together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["Reader", "Split", "write_arrays"]

_FORMAT = b"dolfinx-slgfem space"
_VERSION = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_STRUCTURE_BYTES = 12288  # holds all of HDF5's own records, so that they precede the arrays


@dataclass(frozen=True, eq=False)
class Split:
    """An array whose first axis is cut into one piece for each coarse cell."""

    dtype: str
    rows: Integers  # (all cells,): the length of each piece
    tail: tuple[int, ...] = ()  # the other axes

    @property
    def shape(self) -> tuple[int, ...]:
        return (int(self.rows.sum()), *self.tail)

    def positions(self, cells: Integers) -> list[int]:
        """The first byte of each cell's piece, counted from the array's."""
        row_bytes = prod(self.tail) * np.dtype(self.dtype).itemsize
        return ((self.rows.cumsum() - self.rows)[cells] * row_bytes).tolist()

    def pieces(self, values: NDArray[Any], cells: Integers) -> list[NDArray[Any]]:
        """Views of each cell's piece in `values`, which holds those of `cells` in a row."""
        return np.split(values, self.rows[cells].cumsum())[:-1]


def write_arrays(
    path: Path,
    comm: MPI.Intracomm,
    whole: Mapping[str, NDArray[Any]],
    splits: Mapping[str, Split],
    cells: Integers,
    pieces: Mapping[str, Sequence[NDArray[Any]]],
) -> None:
    """Write rank 0's `whole` arrays, and each rank's `pieces` for its `cells`. Collective."""
    checksums = {name: np.array([zlib.crc32(_bytes(a, a.dtype))]) for name, a in whole.items()}
    for name, split in splits.items():
        own = np.zeros(len(split.rows), dtype=np.int64)
        with together(comm):
            own[cells] = [zlib.crc32(_bytes(piece, split.dtype)) for piece in pieces[name]]
        checksums[name] = comm.allreduce(own)
    head = io.BytesIO()
    small = {f"checksums/{name}": sums.astype("<u4") for name, sums in checksums.items()}
    starts = on_root(comm, lambda: _lay_out(head, {**whole, **small}, splits))
    places = [
        (starts[name] + position, piece, split.dtype)
        for name, split in splits.items()
        for position, piece in zip(split.positions(cells), pieces[name], strict=True)
    ]

    def parts() -> Iterable[tuple[int, Any]]:
        yield 0, head.getvalue()
        for position, piece, dtype in progress(places, "saving", comm):
            yield position, _bytes(piece, dtype)

    replace_file(path, parts(), comm)


def _bytes(array: NDArray[Any], dtype: Any) -> memoryview:
    return np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data


def _lay_out(
    head: BinaryIO, whole: Mapping[str, NDArray[Any]], splits: Mapping[str, Split]
) -> dict[str, int]:
    """Write the file up to the split arrays to `head`, and return where each of those starts."""
    reserved = h5p.create(h5p.DATASET_CREATE)
    reserved.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    reserved.set_fill_time(h5d.FILL_TIME_NEVER)
    # HDF5 1.8's structures are the oldest with checksums. Strings of variable length have none.
    with h5py.File(head, "w", libver=("v108", "v108"), meta_block_size=_STRUCTURE_BYTES) as file:
        file.attrs.update(format=np.bytes_(_FORMAT), version=np.array(_VERSION, "<i8"))
        for name, values in whole.items():
            file[name] = values
        return {
            name: file.create_dataset(name, split.shape, split.dtype, dcpl=reserved).id.get_offset()
            for name, split in splits.items()
        }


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

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._entries = file, _list_arrays(file)
        end = file.seek(0, io.SEEK_END)
        if any(entry.start + entry.size > end for entry in self._entries.values()):
            raise ValueError("the file is truncated: its arrays reach beyond its end")

    def size(self, prefix: str = "") -> int:
        """The bytes of all arrays whose names start with `prefix`."""
        return sum(entry.size for name, entry in self._entries.items() if name.startswith(prefix))

    def identity(self) -> int:
        """A number that differs between files with different contents."""
        names = sorted(name for name in self._entries if name.startswith("checksums/"))
        return zlib.crc32(b"".join(self._unchecked(name, "<u4", (None,)).data for name in names))

    def whole(self, name: str, dtype: str, shape: tuple[int | None, ...]) -> NDArray[Any]:
        """All of an array, which must have this type and shape. None is any length."""
        values = self._unchecked(name, dtype, shape)
        if zlib.crc32(_bytes(values, dtype)) != self._unchecked(f"checksums/{name}", "<u4", (1,)):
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
        if (entry := self._entries.get(name)) is None:
            raise ValueError(f"the file is damaged: it has no /{name}")
        fits = all(wanted in (None, n) for wanted, n in zip(shape, entry.shape, strict=False))
        if entry.dtype != dtype or len(entry.shape) != len(shape) or not fits:
            raise ValueError(
                f"the file is damaged: /{name} is {entry.dtype.str} of shape {entry.shape}, "
                f"and should be {dtype} of shape {str(shape).replace('None', 'any')}"
            )
        return entry

    def _fill(self, values: NDArray[Any], position: int) -> memoryview:
        data = _bytes(values, values.dtype)
        self._file.seek(position)
        if self._file.readinto(data) != len(data):  # type: ignore[attr-defined]
            raise ValueError("the file is truncated: it shrank while it was read")
        return data


def _list_arrays(stream: BinaryIO) -> dict[str, _Entry]:
    """All arrays of a saved space, by name. No link is followed, and no other file opened."""
    if (signature := stream.read(len(_SIGNATURE))) != _SIGNATURE:
        if _SIGNATURE.startswith(signature):
            raise ValueError(f"the file is {'truncated' if signature else 'empty'}")
        raise ValueError("it is not a saved space, or is damaged: it does not start as HDF5 does")
    with foreign_reader("a saved space"), h5py.File(stream, "r") as file:
        kind, version = _attribute(file, "format", "S"), _attribute(file, "version", "iu")
        names: list[str] = []
        if (kind, version) == (_FORMAT, _VERSION):
            file.visit_links(names.append)
        found = {name: _describe(file, name) for name in names}
    if kind != _FORMAT:
        raise ValueError("it is an HDF5 file, but not a saved space")
    if version is None or version < 1:
        raise ValueError("the file is damaged: it has no valid version")
    if version > _VERSION:
        raise ValueError(
            f"its format, version {version}, is newer than version {_VERSION}, "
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
    if not isinstance(dataset := file[name], h5py.Dataset):
        return None
    storage = dataset.id.get_create_plist()
    if storage.get_external_count() or storage.get_layout() == h5d.VIRTUAL:
        return "is stored in an external file"
    if (start := dataset.id.get_offset()) is None or dataset.id.get_storage_size() == 0:
        return "is chunked, compressed or without data"
    return _Entry(dataset.dtype, dataset.shape, start)
