"""Every snippet of the manual runs, and every link leads somewhere."""

import json
import re
import runpy
import shutil
import tomllib

import pytest
from support.manual import PAGES, ROOT, blocks, lay_out_clone, run_commands

from dolfinx_slgfem.cli.main import main


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lay_out_clone(tmp_path)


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


@pytest.mark.skipif(not shutil.which("make"), reason="needs the program make")
@pytest.mark.parametrize("page", [p for p in pages_with("sh") if p.id != "paper.md"])
@pytest.mark.slow
def test_shell_snippets(page, folder):
    """They print the page's `text` blocks, and write the pictures that they name.

    A `toml` block whose first line names a file is that file. The paper's commands run in
    test_paper_demos.py, and Docker's nowhere.
    """
    for case in blocks(page, "toml"):
        if name := re.match(r"# (\w+\.toml)", case):
            (folder / name[1]).write_text(case)
    commands = "".join(block for block in blocks(page, "sh") if not block.startswith("docker "))
    printed = run_commands(commands, folder)
    assert printed
    assert [text for text in blocks(page, "text") if text not in printed] == []
    assert [
        png for png in re.findall(r"[\w/]+\.png", commands) if not (folder / png).exists()
    ] == []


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


def test_the_version_is_stated_alike():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_the_gallery_shows_every_demo():
    gallery = (ROOT / "docs/gallery.md").read_text()
    demos = {*ROOT.glob("demos/**/*.toml"), *ROOT.glob("demos/**/*.py")}
    shown = demos - {*ROOT.glob("demos/paper/*"), *ROOT.glob("demos/make_*")}
    assert [demo for demo in shown if f"(../{demo.relative_to(ROOT)})" not in gallery] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in readme] == []
