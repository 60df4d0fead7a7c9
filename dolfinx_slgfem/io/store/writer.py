"""Arrays with checksums into an HDF5 file, of which each rank writes its own pieces.

HDF5 only lays the file out, in memory. The arrays are contiguous, and their bytes go straight to
their places: h5py is serial, and does not recover from a write that fails.
"""

import io
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np
from h5py import h5d, h5p
from numpy.typing import NDArray

from dolfinx_slgfem.io.store.replace import replace_file
from dolfinx_slgfem.runtime.arrays import Integers
from dolfinx_slgfem.runtime.parallel import on_root, together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["FORMAT", "VERSION", "Contents", "Split", "as_bytes", "write_arrays"]

FORMAT = b"dolfinx-slgfem space"
VERSION = 3  # the newest


@dataclass(frozen=True, eq=False)
class Split:
    """An array whose first axis is cut into one piece for each coarse cell, or the like."""

    dtype: str
    rows: Integers  # (all cells,): the length of each piece
    tail: tuple[int, ...] = ()  # the other axes

    @property
    def shape(self) -> tuple[int, ...]:
        return (int(self.rows.sum()), *self.tail)

    def positions(self, cells: Integers | list[int]) -> list[int]:
        """The first byte of each cell's piece, counted from the array's."""
        row_bytes = prod(self.tail) * np.dtype(self.dtype).itemsize
        return ((self.rows.cumsum() - self.rows)[cells] * row_bytes).tolist()

    def pieces(self, values: NDArray[Any], cells: Integers) -> list[NDArray[Any]]:
        """Views of each cell's piece in `values`, which holds those of `cells` in a row."""
        return np.split(values, self.rows[cells].cumsum())[:-1]


@dataclass(frozen=True, eq=False)
class Contents:
    """Arrays for a file of at least this `version`, by name."""

    version: int
    whole: dict[str, NDArray[Any]]  # as rank 0 has them
    splits: dict[str, Split]
    pieces: dict[str, dict[int, NDArray[Any]]]  # of those: this rank's, by their numbers

    def __or__(self, other: "Contents") -> "Contents":
        return Contents(
            max(self.version, other.version),
            self.whole | other.whole,
            self.splits | other.splits,
            self.pieces | other.pieces,
        )


def write_arrays(path: Path, comm: MPI.Intracomm, contents: Contents) -> None:
    """Write all ranks' `contents`. Collective."""
    whole = contents.whole
    splits = contents.splits
    pieces = contents.pieces
    checksums = {name: np.array([zlib.crc32(as_bytes(a, a.dtype))]) for name, a in whole.items()}
    for name, split in splits.items():
        own = np.zeros(len(split.rows), dtype=np.int64)
        with together(comm):
            for number, piece in pieces[name].items():
                own[number] = zlib.crc32(as_bytes(piece, split.dtype))
        checksums[name] = comm.allreduce(own)
    whole = {**whole, **{f"checksums/{name}": c.astype("<u4") for name, c in checksums.items()}}
    structure = _Recorder()
    starts = on_root(comm, lambda: _lay_out(structure, contents.version, {**whole, **splits}))
    places = [(starts[name], a, a.dtype.str) for name, a in whole.items() if comm.rank == 0]
    places += [
        (starts[name] + position, piece, split.dtype)
        for name, split in splits.items()
        for position, piece in zip(
            split.positions(list(pieces[name])), pieces[name].values(), strict=True
        )
    ]

    def parts() -> Iterator[tuple[int, Any]]:
        yield from structure.parts
        for position, values, dtype in progress(places, "saving", comm):
            yield position, as_bytes(values, dtype)

    replace_file(path, parts(), comm)


def as_bytes(array: NDArray[Any], dtype: Any) -> memoryview:
    """The array's bytes as the file holds them: its own, unless its type or order differs."""
    return np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data


class _Recorder(io.BytesIO):
    """An empty file that notes each write and its position, so that gaps take no memory."""

    def __init__(self) -> None:
        self.parts: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        self.parts.append((self.tell(), bytes(data)))
        return len(data)


def _lay_out(
    stream: _Recorder, version: int, arrays: Mapping[str, NDArray[Any] | Split]
) -> dict[str, int]:
    """Write all of the file but the arrays' values to `stream`, and return where those start."""
    reserved = h5p.create(h5p.DATASET_CREATE)
    reserved.set_alloc_time(h5d.ALLOC_TIME_EARLY)
    reserved.set_fill_time(h5d.FILL_TIME_NEVER)
    # HDF5 1.8's structures are the oldest with checksums. Strings of variable length have none.
    with h5py.File(stream, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format=np.bytes_(FORMAT), version=np.array(version, "<i8"))
        for name, array in arrays.items():
            file.create_dataset(name, array.shape, array.dtype, dcpl=reserved, track_times=False)
        return {name: file[name].id.get_offset() for name in arrays}
