"""Build the manual's site from the README, the Markdown pages and the docstrings.

Usage: python docs/site/build.py [FOLDER], by default into build/site. A warning is an error.
The site has the pages in the README's table, and each text file that they link to.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import jupytext
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml"}
PICTURES = (".png", ".svg")


def place(file: Path) -> Path:
    """Where a file of the repository lies among the site's sources."""
    name = "index.md" if file == ROOT / "README.md" else file.name
    is_kept = file.suffix in (".md", *PICTURES)
    return file.relative_to(ROOT).with_name(name if is_kept else f"{name}.md")


def contents(readme: str) -> str:
    """The sidebar, with a section for each row of the README's table."""
    text = ""
    for caption, links in re.findall(r"(?m)^\| ([\w ]+) \| (\[.*) \|$", readme):
        pages = LINK.findall(links) + ["explorer"] * (caption == "Start")
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{'\n'.join(pages)}\n```\n"
    return text


def as_page(file: Path) -> str:
    """A file as Markdown. A demo that is a notebook gets its prose typeset."""
    text, name = file.read_text("utf-8"), file.relative_to(ROOT)
    if file.suffix == ".md":
        return text + (contents(text) if name == Path("README.md") else "")
    if "# %% [markdown]" in text:
        cells = jupytext.reads(text, "py:percent").cells
        parts = [c.source if c.cell_type == "markdown" else fenced(c.source, ".py") for c in cells]
        parts.append(f"This page is the script `{name}`.")
    else:
        parts = [f"# {name}", fenced(text, file.suffix)]
    return "---\norphan: true\n---\n" + "\n\n".join(parts)


def fenced(code: str, suffix: str) -> str:
    return f"````{LANGUAGES.get(suffix, 'text')}\n{code.rstrip()}\n````"


def stage(file: Path, source: Path) -> None:
    """Put `file` among the sources, and all that it links to."""
    if (target := source / place(file)).exists():
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(file, target)
    if file.suffix in PICTURES:
        return

    def follow(link: re.Match[str]) -> str:
        linked = (file.parent / link[0]).resolve()
        if not linked.is_file():
            return link[0]  # Sphinx reports it, unless it is code that only looks like a link
        stage(linked, source)
        return (source / place(linked)).relative_to(target.parent, walk_up=True).as_posix()

    target.write_text(LINK.sub(follow, as_page(file)), "utf-8")


def write_explorer(path: Path) -> None:
    """The explorer's page for one node of the tutorial's medium."""
    from figures import run_page

    from dolfinx_slgfem.view import Explorer

    tutorial = run_page("tutorial.md", until="space.solve(")
    explorer = Explorer(tutorial["space"])
    explorer.select(tutorial["node"], mode=3)
    explorer.save_html(path)


def main(site: Path) -> int:
    with tempfile.TemporaryDirectory() as folder:
        source, cache = Path(folder, "source"), Path(folder, "cache")
        stage(ROOT / "README.md", source)
        shutil.copy(HERE / "explorer.md", source)
        arguments = ["-q", "--fail-on-warning", "-c", HERE, "-d", cache, source, site]
        status = build_main(list(map(str, arguments)))
    write_explorer(site / "_static" / "explorer.html")
    print("The site has faults, listed above." if status else f"Wrote {site / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/site")))
