"""Text files that include others, as the input of solvers and simulators does."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from dolfinx_slgfem.io.files import decode, located, read_bytes

__all__ = ["MAX_INCLUDES", "Line", "find_included", "included_text", "joined_lines"]

# Files that include each other several times can multiply a text without bound.
MAX_INCLUDES = 1000


@dataclass(frozen=True, slots=True)
class Line:
    """A line of text, and where it stands."""

    text: str
    number: int
    file: str  # the name of an included file, or else empty

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.number}" if self.file else f"line {self.number}"


def find_included(name: str, folders: Iterable[Path]) -> Path | None:
    """The file in the first folder that has it. Windows ignores letter case, and so do we."""
    for folder in folders:
        path = folder
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists() and path.is_dir():
                alike = [p.name for p in path.iterdir() if p.name.lower() == part.lower()]
                part = alike[0] if len(alike) == 1 else part
            path /= part
        if path.is_file():
            return path.resolve()
    return None


def included_text(path: Path) -> str:
    """The text of an included file, which may be empty."""
    return decode(read_bytes(path)) if path.stat().st_size else ""


def joined_lines(
    path: Path, text: str, expand: Callable[[Iterator[Line]], Iterator[tuple[Line, str | None]]]
) -> Iterator[Line]:
    """The lines of a file and of all that it includes.

    `expand` gets the lines of one file. It yields those that count, each with the name of the file
    whose lines follow it, or with None.
    """
    count = 0

    def lines_of(text: str, name: str, chain: list[Path]) -> Iterator[Line]:
        nonlocal count
        lines = (Line(line, number, name) for number, line in enumerate(text.split("\n"), 1))
        for line, included in expand(lines):
            yield line
            if included is None:
                continue
            found = find_included(included, [path.parent, chain[-1].parent])
            if found is None:
                raise FileNotFoundError(
                    f"{path}: {line.place} includes {included!r:.200}, which is no file in "
                    f"{path.parent.resolve()}"
                )
            count += 1
            with located(f"{line.place}: {included}"):
                if found in chain:
                    raise ValueError("it includes itself")
                if count > MAX_INCLUDES:
                    raise ValueError(f"more than {MAX_INCLUDES} files are included")
                inner = included_text(found)
            yield from lines_of(inner, included, [*chain, found])

    return lines_of(text, "", [path.resolve()])
