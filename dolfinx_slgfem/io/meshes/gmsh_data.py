"""The `$ElementData` of a Gmsh file. meshio drops the elements' numbers, by which it is listed."""

import io
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.io.files import decode
from dolfinx_slgfem.io.meshes.blocks import Block

__all__ = ["with_element_data"]


def with_element_data(blocks: list[Block], data: bytes, header: re.Match[bytes]) -> list[Block]:
    """The blocks, in the file's order, with each view as an array, NaN where it has no value.

    Of a view with several steps in time, the first is taken.
    """
    sections = re.findall(rb"\$ElementData[ \t]*\r?\n(.*?)\$EndElementData", data, re.DOTALL)
    if len(sections) != data.count(b"$ElementData"):
        raise ValueError("$ElementData has no end")
    if not sections:
        return blocks
    binary = header[2] == b"1"
    elements = data.partition(b"$Elements")[2].partition(b"\n")[2]
    if header[1].startswith(b"2"):
        numbers = _numbers_v2(elements, blocks, binary)
    else:
        numbers = _numbers_v4(elements, blocks, f"u{int(header[3])}" if binary else None)
    arrays: dict[str, NDArray[np.float64]] = {}
    for section in reversed(sections):
        name, listed, values = _view(section, binary)
        order = np.argsort(listed)
        rows = order[np.searchsorted(listed, numbers, sorter=order).clip(max=len(order) - 1)]
        arrays[name] = np.where((listed[rows] == numbers)[:, None], values[rows], np.nan)
    ends = np.cumsum([len(block.nodes) for block in blocks])
    return [
        replace(block, arrays=_present(arrays, np.s_[end - len(block.nodes) : end]))
        for block, end in zip(blocks, ends, strict=True)
    ]


def _present(arrays: dict[str, NDArray[np.float64]], rows: slice) -> dict[str, NDArray[np.float64]]:
    return {name: a[rows] for name, a in reversed(arrays.items()) if not np.isnan(a[rows]).all()}


def _view(section: bytes, binary: bool) -> tuple[str, NDArray[np.int64], NDArray[np.float64]]:
    """The name, the elements' numbers (n,) and their values (n, components)."""
    stream = io.BytesIO(section)
    texts, _, integers = (
        [stream.readline() for _ in range(min(int(stream.readline()), 100))] for _ in range(3)
    )
    name = decode(texts[0]).strip().strip('"') if texts else ""
    components = int(integers[1])
    count = int(integers[2])
    if binary:
        table = np.frombuffer(stream.read(), [("number", "i4"), ("x", "f8", (components,))], count)
        return name, table["number"].astype(np.int64), table["x"]
    rows = np.array(stream.read().split(), dtype=float).reshape(count, 1 + components)
    return name, rows[:, 0].astype(np.int64), rows[:, 1:]


def _numbers_v2(elements: bytes, blocks: list[Block], binary: bool) -> NDArray[np.int64]:
    """Each element's number. In binary, runs of elements follow their type, count and tag count."""
    elements = elements.partition(b"\n")[2]
    if not binary:
        lines = elements.split(b"\n")[: sum(len(block.nodes) for block in blocks)]
        return np.array([int(line.split()[0]) for line in lines])
    words = np.frombuffer(elements, "i4", len(elements) // 4)
    start = 0
    runs = []
    for block in blocks:
        left = len(block.nodes)
        while left > 0:
            count = int(words[start + 1])
            width = 1 + int(words[start + 2]) + block.nodes.shape[1]
            end = start + 3 + count * width
            runs.append(words[start + 3 : end : width])
            start = end
            left -= count
    return np.concatenate(runs).astype(np.int64)


def _numbers_v4(elements: bytes, blocks: list[Block], dtype: str | None) -> NDArray[np.int64]:
    """Each element's number. Four counts come first, and three integers and a count a block."""
    words = elements.partition(b"$EndElements")[0].split() if dtype is None else []
    size, skip = (1, 3) if dtype is None else (int(dtype[1]), 12)
    start = 4 * size
    runs = []
    for block in blocks:
        start += skip + size
        width = 1 + block.nodes.shape[1]
        count = len(block.nodes) * width
        if dtype is None:
            runs.append(np.array(words[start : start + count : width], dtype=np.int64))
        else:
            runs.append(np.frombuffer(elements, dtype, count, start)[::width].astype(np.int64))
        start += count * size
    return np.concatenate(runs)
