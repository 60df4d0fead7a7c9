"""The page as one file: our scripts with Vue and vtk.js, which come from trame's packages."""

import json
import re
from base64 import b64encode
from importlib.resources import files
from os import PathLike
from pathlib import Path

from dolfinx_slgfem.view.state import State
from dolfinx_slgfem.view.web import check_page_path
from dolfinx_slgfem.view.web.answers import Answers
from dolfinx_slgfem.view.web.notices import notices
from dolfinx_slgfem.view.web.packing import pack

__all__ = ["page", "save_page"]

_OURS = files("dolfinx_slgfem.view.web")
_OUR_SCRIPTS = [path for path in _OURS.iterdir() if path.name.endswith(".js")]
_SCRIPTS = [
    files("trame_client") / "module/vue3-www/vue.global.js",
    files("trame_vtk") / "modules/common/serve/trame-vtk.js",
    # The application uses all the others, which do not depend on their order.
    *sorted(_OUR_SCRIPTS, key=lambda path: (path.name == "app.js", path.name)),
]


def page(saved: dict[str, bytes] | None = None) -> str:
    """The page's text. It asks its server, unless it has `saved` answers by their names."""
    answers = {name: b64encode(data).decode() for name, data in saved.items()} if saved else None
    scripts = [f"const SAVED = {json.dumps(answers)};"]
    # Such a tag in a script's strings would confuse the browser about where the script ends.
    scripts += [re.sub("<(/?script)", r"\\x3C\1", path.read_text("utf-8")) for path in _SCRIPTS]
    text = (_OURS / "page.html").read_text("utf-8")
    style = (_OURS / "page.css").read_text("utf-8")
    text = text.replace("<!-- style -->", f"<style>{style}</style>")
    tags = "\n".join(f"<script>{script}</script>" for script in scripts)
    return text.replace("<!-- scripts -->", f"<!--\n{notices()}-->\n{tags}")


def save_page(path: str | PathLike[str], state: State) -> None:
    """Write a page with the map and all modes of the chosen node, making the folder."""
    check_page_path(path)
    mode = state.mode
    snapshot = state.snapshot
    state.select(mode=mode)  # a saved page has no snapshots
    answer = Answers(state)
    node = {"node": str(state.node)}
    queries = {what: {"what": what, **node} for what in ("start", "node", "gallery", "map")}
    queries["map"]["map"] = state.background
    for k in range(max(state.space.mode_counts[state.node], 1)):
        queries[f"local {k}"] = {"what": "local", "mode": str(k), **node}
    try:
        saved = {name: pack(answer(query)) for name, query in queries.items()}
    finally:
        state.select(mode=mode)
        state.select(snapshot=snapshot)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(page(saved), "utf-8")
