"""Every snippet of the manual runs, and every link leads somewhere."""

import json
import re
import runpy
import shutil
from pathlib import Path

import pytest

from dolfinx_slgfem.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("meshes", "demos"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("*results"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_snippets(page, folder, capsys):
    """A line `print(...)  # prints TEXT` promises that TEXT is among what the page prints."""
    code = "\n".join(blocks(page, "python"))
    (folder / "page.py").write_text(code)
    runpy.run_path("page.py")
    printed = capsys.readouterr().out
    for promise in re.findall(r"^print\(.*\)  # prints (.*)$", code, re.MULTILINE):
        assert promise in printed


@pytest.mark.parametrize("page", pages_with("toml"))
def test_case_files(page, folder):
    for number, case in enumerate(blocks(page, "toml")):
        (folder / f"case{number}.toml").write_text(case)
        assert main(["solve", f"case{number}.toml"]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_shows_each_table_of_the_benchmarks_once():
    report = runpy.run_path(str(ROOT / "benchmarks" / "report.py"))
    results = json.loads((ROOT / "benchmarks" / "results.json").read_text())
    manual = "".join(page.read_text() for page in PAGES)
    assert {manual.count(table) for table in report["tables"](results).values()} == {1}
    assert report["fill"](re.sub(r"(?s)(?<=-->\n)\|.*?(?=<!-- end)", "", manual), results) == manual


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
