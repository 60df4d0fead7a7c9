"""Every snippet of the manual runs, and every link leads somewhere."""

import inspect
import json
import re
import runpy
import shutil
import tomllib
from collections import defaultdict

import h5py
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from support.manual import PAGES, ROOT, blocks, lay_out_clone, run_commands

import dolfinx_slgfem as slg
from dolfinx_slgfem.cli.main import main


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lay_out_clone(tmp_path)


def named_files(page):
    """A block whose first line is a comment with a file's name is that file."""
    texts = blocks(page, "toml") + blocks(page, "text")
    names = [re.match(r"# (\w+\.\w+)", text) for text in texts]
    return {name[1]: text for name, text in zip(names, texts, strict=True) if name}


def write_named_files(page, folder):
    for name, text in named_files(page).items():
        (folder / name).write_text(text)


def promised_output(page):
    return [text for text in blocks(page, "text") if text not in named_files(page).values()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_snippet_escapes_the_tests(page):
    fences = re.findall(r"(?m)^\s*(?:```|~~~).*", page.read_text())
    run = {"```python", "```toml", "```sh", "```text", "```{eval-rst}"}
    assert {fence.lstrip("\n") for fence in fences[::2]} <= run
    assert blocks(page, "sh") or not promised_output(page)


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_snippets(page, folder):
    """A line `print(...)  # prints TEXT` promises that it prints just that."""
    code = "\n".join(blocks(page, "python"))
    (folder / "page.py").write_text(code)
    printed = defaultdict(list)

    def record(*values):
        printed[inspect.currentframe().f_back.f_lineno].append(" ".join(map(str, values)))

    runpy.run_path("page.py", {"print": record})
    for number, line in enumerate(code.splitlines(), 1):
        if "# prints " in line:
            assert printed[number] == [line.partition("# prints ")[2]]


@pytest.mark.parametrize("page", pages_with("toml"))
def test_case_files(page, folder):
    write_named_files(page, folder)
    for number, case in enumerate(blocks(page, "toml")):
        (folder / f"case{number}.toml").write_text(case)
        assert main(["solve", f"case{number}.toml"]) == 0


def test_both_forms_of_a_schedule_give_the_same_run(folder):
    page = ROOT / "docs/reference/tables.md"
    write_named_files(page, folder)
    [case] = blocks(page, "toml")
    for name in ("rates", "dated_rates"):
        (folder / f"{name}.toml").write_text(case.replace("rates.csv", f"{name}.csv"))
        assert main(["solve", f"{name}.toml"]) == 0
    plain = np.loadtxt("rates_results/time_series.csv", delimiter=",", skiprows=1)
    dated = np.loadtxt("dated_rates_results/time_series.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(dated, plain, atol=1e-12)


@pytest.mark.skipif(not shutil.which("make"), reason="needs the program make")
@pytest.mark.parametrize("page", [p for p in pages_with("sh") if p.id != "paper.md"])
@pytest.mark.slow
def test_shell_snippets(page, folder):
    """They print the page's `text` blocks, and write the pictures that they name.

    The paper's commands run in test_paper_demos.py, and Docker's nowhere.
    """
    write_named_files(page, folder)
    commands = "".join(block for block in blocks(page, "sh") if not block.startswith("docker "))
    printed = run_commands(commands, folder)
    assert printed
    assert [text for text in promised_output(page) if text not in printed] == []
    assert [
        png for png in re.findall(r"[\w/]+\.png", commands) if not (folder / png).exists()
    ] == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?s)```.*?```", "", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((path, anchor))
    assert broken == []


def test_the_file_format_names_every_array_and_setting(folder):
    field = slg.GridField(np.ones((8, 8)), [(0, 1), (0, 1)])
    grids = slg.TwoLevelMesh.from_field(field, 4)
    held = slg.Dirichlet("ymin")
    plain = slg.Problem(grids, field, [held], reaction=1)
    periodic = slg.Problem(grids, field, [held, slg.Periodic("xmin", "xmax")])
    spaces = [slg.build_space(plain, rim="open")]
    spaces += map(slg.build_sampled_space, [plain, periodic, slg.Problem.two_point(field)])
    names = set()

    def note(path, array):
        if isinstance(array, h5py.Dataset) and not path.startswith("checksums"):
            names.add(re.sub(r"/\d+$", "", path).split("/")[-1])
            if path.endswith("settings"):
                names.update(json.loads(array[()].tobytes()))

    for space in spaces:
        space.save("space.h5")
        with h5py.File("space.h5") as file:
            file.visititems(note)
    page = (ROOT / "docs/reference/file-format.md").read_text()
    assert {"rim", "periodic", "marks", "transmissibilities"} <= names
    assert names - set(re.findall(r"(?<=[`/])\w+(?=[`/])", page)) == set()


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs the program chromium")
@pytest.mark.slow
def test_a_tap_enlarges_a_figure_on_a_phone(tmp_path):
    site = (ROOT / "docs/site").as_uri()
    (tmp_path / "page.html").write_text(
        '<!doctype html><meta name="viewport" content="width=device-width">'
        f'<link rel="stylesheet" href="{site}/site.css"><script src="{site}/enlarge.js"></script>'
        f'<article><img width="360" src="{site}/../images/demo.png"></article>'
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 390, "height": 800}, has_touch=True)
        page.goto((tmp_path / "page.html").as_uri())
        page.tap("article img", position={"x": 350, "y": 50})
        enlarged = page.locator("dialog img").bounding_box()
        assert enlarged["width"] > 1000
        assert enlarged["x"] + enlarged["width"] == pytest.approx(390, abs=1)  # where the tap was
        page.tap("dialog")
        expect(page.locator("dialog")).to_have_count(0)


def test_the_manual_shows_each_table_of_the_benchmarks_once(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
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
