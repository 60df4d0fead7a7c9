"""The explorer in a browser: a page that draws with vtk.js, and the answers to its queries."""

from os import PathLike
from pathlib import Path

__all__ = ["check_page_path"]


def check_page_path(path: str | PathLike[str]) -> None:
    """Refuse a name that no browser would open, and that may be the space's own by mistake."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{path}: a page's name must end in .html")
