"""Sphinx's settings. build.py gathers the pages."""

import re
import tomllib
from pathlib import Path
from typing import Any

project = "dolfinx-slgfem"
_settings = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
release = _settings["project"]["version"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # so that the site needs no network
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site.css", "enlarge.js"]
html_css_files = ["site.css"]
html_js_files = ["enlarge.js"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a browser cannot fetch them from a folder


def _as_rst(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text with `code` in backticks, so reST's own marks are escaped."""

    def convert(match: re.Match[str]) -> str:
        if match["example"]:
            return match[0]
        return f"\\ ``{match['code']}``\\ " if match["code"] else f"\\{match[0]}"

    marks = r"(?P<example>>>> (?:.+\n?)+)|`(?P<code>[^`]+)`|[*|]|_(?!\w)"
    lines[:] = re.sub(marks, convert, "\n".join(lines)).split("\n")
    if what in ("attribute", "property") and lines:
        lines.insert(0, "\\ ")  # Napoleon would take what precedes a colon here for a type


def _signature(
    app: Any, what: str, name: str, obj: Any, options: Any, arguments: str | None, result: Any
) -> tuple[str | None, Any]:
    """Users never call the constructor of a `Space`, nor give private arguments."""
    if name.endswith(".Space"):
        return "", None
    return arguments and re.sub(r", _\w+[^,)]*", "", arguments), result


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _as_rst, priority=400)  # before Napoleon
    app.connect("autodoc-process-signature", _signature)
