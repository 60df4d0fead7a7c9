"""Warnings and errors: where they point, and the remedies that they carry as data."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

__all__ = ["Message", "Remedy", "warn"]

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


@dataclass(frozen=True)
class Remedy:
    """Something that a user can change. Each front end has its own words for it."""

    name: str  # of an argument, or of an action
    value: Any = None  # to give it
    words: str = ""  # for a user of Python, where those are not `name=value`

    def __str__(self) -> str:
        return self.words or f"{self.name}={self.value!r}"


class Message(str):
    """The text of a warning or an error, in Python's words, which remembers its remedies.

    Its pieces are texts, remedies, other messages, and errors or warnings to quote.

    >>> message = Message("the mesh is too coarse: ", Remedy("subdivisions", 8), " would do")
    >>> message
    'the mesh is too coarse: subdivisions=8 would do'
    >>> message.worded(lambda remedy: f"--{remedy.name} {remedy.value}")
    'the mesh is too coarse: --subdivisions 8 would do'
    """

    parts: tuple[str | Remedy, ...]

    def __new__(cls, *pieces: object) -> Self:
        parts = tuple(part for piece in pieces for part in _parts(piece))
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    @property
    def remedies(self) -> list[Remedy]:
        return [part for part in self.parts if isinstance(part, Remedy)]

    def worded(self, words: Callable[[Remedy], str]) -> str:
        """The text, with these `words` for its remedies."""
        return "".join(words(part) if isinstance(part, Remedy) else part for part in self.parts)


def _parts(piece: object) -> Iterator[str | Remedy]:
    if isinstance(piece, BaseException) and piece.args and isinstance(piece.args[0], Message):
        piece = piece.args[0]
    if isinstance(piece, Message):
        yield from piece.parts
    else:
        yield piece if isinstance(piece, Remedy) else str(piece)


def warn(*pieces: object, category: type[Warning] = UserWarning) -> None:
    """Warn with the `Message` of these pieces, at the user's own line."""
    warnings.warn(Message(*pieces), category, skip_file_prefixes=(_PACKAGE,))
