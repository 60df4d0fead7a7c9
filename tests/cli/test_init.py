"""`slgfem init` writes a case that runs, and whose comments are right when they are used."""

import json
import re
import tomllib
from pathlib import Path

import meshio
import numpy as np
import pytest
from PIL import Image
from support.manual import ROOT

from dolfinx_slgfem.cli.main import main

DECK = "DIMENS\n 4 4 2 /\nDX\n 32*1 /\nDY\n 32*1 /\nDZ\n 32*1 /\nPERMX\n 16*10 16*30 /\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve(case="case.toml", use=""):
    """The summary of the case, with the commented lines whose keys match `use`."""
    path = Path(case)
    text = re.sub(rf"(?m)^# (?=({use or 'none'})( =|$))", "", path.read_text())
    path.write_text(text + "picture = false\n")
    assert main(["solve", case]) == 0
    return json.loads((path.with_name(f"{path.stem}_results") / "summary.json").read_text())


def test_an_image_gets_its_phases():
    Image.fromarray(np.repeat([[10, 10, 10, 40]], 8, axis=0).astype(np.uint8)).save("a b.png")
    assert main(["init", "a b.png", "--output", "cases/a.toml"]) == 0
    assert '"10" = 10  # 75.0% of the cells' in Path("cases/a.toml").read_text()
    found = solve("cases/a.toml", "voxel_size|\\[mesh\\]|refine")["effective_conductivity"]
    assert found == pytest.approx({"x": 4 / (3 / 10 + 1 / 40), "y": 17.5})


def test_a_deck_runs_with_the_boundary_in_its_comments():
    Path("two.DATA").write_text(DECK)
    assert main(["init", "two.DATA"]) == 0
    assert "phases" not in Path("case.toml").read_text()
    summary = solve(use=r"\[\[boundary\]\]|where|dirichlet|probes")
    assert summary["effective_conductivity"] == pytest.approx({"x": 20, "y": 20, "z": 15})
    assert summary["solutions"]["u"]["probes"][0]["value"] == pytest.approx(0.5)


def test_a_mesh_gets_its_tags_and_a_well_inside_it():
    assert main(["init", str(ROOT / "meshes/perforated_plate.msh")]) == 0
    case = Path("case.toml")
    assert tomllib.loads(case.read_text())["coefficient"]["tags"] == {"plate": 1, "inclusions": 1}
    case.write_text(re.sub(r"subdivisions = \d+", "subdivisions = 2", case.read_text()))
    found = solve(use=r"\[\[\w+\]\]|where|dirichlet|name|point|rate|probes")["solutions"]
    assert set(found["well"]["fluxes"]) == {"left", "right", "sides", "holes"}
    assert sum(found["well"]["fluxes"].values()) == pytest.approx(-1)


@pytest.mark.parametrize("file", [[], ["plain.vtu"]], ids=["no file", "no tags"])
def test_a_uniform_source_is_the_default_task(file):
    points = [(x, y, 0.0) for y in (0, 1) for x in (0, 1, 2)]
    meshio.Mesh(points, [("quad", [(0, 1, 4, 3), (1, 2, 5, 4)])]).write("plain.vtu")
    assert main(["init", *file]) == 0
    assert solve()["solutions"]["u"]["max"] > 0


def test_a_raw_file_gets_the_keys_that_it_needs(capsys):
    np.full(64, 3, np.uint16).tofile("scan.raw")
    assert main(["init", "scan.raw"]) == 0
    assert "shape" in capsys.readouterr().err
    case = Path("case.toml")
    case.write_text(case.read_text().replace("[100, 100, 100]", "[4, 4, 4]"))
    assert solve(use="shape|dtype")["effective_conductivity"]["z"] == pytest.approx(3)


def test_a_tag_name_stays_text():
    text = (ROOT / "meshes/l_shape.msh").read_text()
    Path("odd.msh").write_text(text.replace('"domain"', '"grès.#[1] = x"'), encoding="utf-8")
    assert main(["init", "odd.msh"]) == 0
    tags = tomllib.loads(Path("case.toml").read_text("utf-8"))["coefficient"]["tags"]
    assert tags == {"grès.#[1] = x": 1}


@pytest.mark.parametrize(
    ("file", "cause"), [("none.png", "No such file"), ("cut.msh", "cut.msh"), ("e.png", "empty")]
)
def test_a_bad_file_writes_no_case(file, cause, capsys):
    Path("cut.msh").write_text("$MeshFormat\n4.1")
    Path("e.png").touch()
    assert main(["init", file]) == 1
    assert cause in capsys.readouterr().err
    assert not Path("case.toml").exists()


def test_an_existing_case_is_kept(capsys):
    Path("case.toml").write_text("mine")
    assert main(["init"]) == 1
    assert "--output" in capsys.readouterr().err
    assert Path("case.toml").read_text() == "mine"
