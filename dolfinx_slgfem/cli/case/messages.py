"""The library's remedies in the words of a case file."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from dolfinx_slgfem.runtime.notices import Message, Remedy

__all__ = ["in_case_words"]

# By the remedy's name, with a place for its value. Any other is the key of the same name.
_WORDS = {
    "better space": "lower error or tolerance in [method]",
    "bore": 'discretization = "two-point" in [mesh], and a radius in its [[source]]',
    "connections": 'discretization = "two-point" in [mesh]',
    "curved": "curved = true in [mesh]",
    "degree": "degree = {} in [method]",
    "element_degree": "element_degree = {} in [mesh]",
    "exact mesh": (
        "a case without [mesh] meshes it exactly (voxel_size in [coefficient] keeps the lengths)"
    ),
    "fallback": 'Without [method], or with name = "fine" there, the fine mesh takes such steps',
    "fine mesh": 'name = "fine" in [method] takes all steps there',
    "finer mesh": "{} times as many subdivisions in [mesh]",
    "from_field": "without a size or file in [mesh]",
    "graded mesh": "a graded file and overlay = true in [mesh]",
    "iterate": "rtol in [method]",
    "more steps": "more steps in [time]",
    "open rims": 'In place of the keys of [method], rim = "open"',
    "sampled space": 'name = "sampled"',
    "smaller blocks": "Take more coarse cells in [mesh]",
    "subdivisions": "subdivisions = {} in [mesh]",
    "tensor": "effective_tensor = {} in [output]",
    "tolerance": "in [method], tolerance = {}",
    "training": 'set name = "fine" in [method]',
    "two-point": 'discretization = "two-point" in [mesh]',
    "vector": "a list of {} numbers or expressions",
}
_ON_OVERLAY = _WORDS | {"finer mesh": "a mesh whose cells are {} times smaller"}


@contextmanager
def in_case_words(*, overlay: bool = False) -> Iterator[None]:
    """Name keys for Python's arguments, in the block's warnings and errors."""
    show = warnings.showwarning
    words = partial(_words, _ON_OVERLAY if overlay else _WORDS)

    def reworded(message: Warning | str, *arguments: Any, **options: Any) -> None:
        show(Message(message).worded(words), *arguments, **options)

    warnings.showwarning = reworded
    try:
        yield
    except (ValueError, RuntimeError) as error:
        message = Message(error)
        if not message.remedies:
            raise
        kind = ValueError if isinstance(error, ValueError) else RuntimeError
        raise kind(message.worded(words)) from error
    finally:
        warnings.showwarning = show


def _words(table: dict[str, str], remedy: Remedy) -> str:
    if remedy.name == "condition":
        index, key = remedy.value  # Python counts from 0, and a reader counts the tables from 1
        return f"[[boundary]] {index + 1} {'neumann' if key == 'flux' else key}".rstrip()
    if remedy.name == "file key":
        return str(remedy.value)
    value = json.dumps(remedy.value, ensure_ascii=False)  # as TOML writes it too
    return table.get(remedy.name, f"{remedy.name} = {{}}").format(value)
