"""`slgfem study`: its table, its plots, the work that it shares, and how it resumes."""

import csv
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.builders import WORLD, error, random_field, random_problem

import dolfinx_slgfem as slg
from dolfinx_slgfem.cli.main import main
from dolfinx_slgfem.cli.study import sweep as study_sweep
from dolfinx_slgfem.cli.study.plots import study_figure
from dolfinx_slgfem.cli.study.table import Point, Result, load_results, save_results
from dolfinx_slgfem.problem import paper
from dolfinx_slgfem.runtime.faces import core

CASE = """
[mesh]
size = [1, 1]
cells = [{cells}, {cells}]
subdivisions = {subdivisions}
cell_type = "{cell_type}"

[coefficient]
file = "field.npy"

[[source]]
{source}
"""


def write_case(folder, cells=2, subdivisions=8, cell_type="quadrilateral", source="value = 1"):
    if WORLD.rank == 0:
        np.save(folder / "field.npy", random_field(cells * subdivisions, 2).values)
        (folder / "case.toml").write_text(CASE.format(**locals()))
    WORLD.barrier()
    return folder / "case.toml"


def study(case, flags="", status=0):
    assert main(["study", str(case), *flags.split()]) == status
    WORLD.barrier()
    table = case.with_name("case_results") / "study.csv"
    rows = list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []
    WORLD.barrier()
    return rows


@pytest.fixture
def calls(monkeypatch):
    """Counts the builds and the fine solves."""
    counter = Counter()

    def count(owner, name):
        original = getattr(owner, name)

        def counted(*args, **options):
            counter[name] += 1
            return original(*args, **options)

        monkeypatch.setattr(owner, name, counted)

    count(slg.Problem, "solve_fine")
    for name in ("build_space", "build_slod_space", "build_lod_space"):
        count(study_sweep, name)
    return counter


@pytest.mark.mpi
def test_study_gives_the_reference_errors_and_shares_its_work(common_path, calls):
    case = write_case(common_path, 4, 16)
    flags = "--method slgfem SLOD lod --refine 2 --oversampling 1 2 --num-modes 15 10"
    rows = study(case, flags)
    errors = {(r["method"], r["oversampling"], r["num_modes"]): float(r["error"]) for r in rows}
    assert len(errors) == len(rows) == 8
    assert errors["slgfem", "1", "10"] == pytest.approx(2.76578288e-02, rel=1e-6)
    assert errors["slgfem", "2", "15"] == pytest.approx(1.19162997e-03, rel=1e-6)
    assert errors["slod", "2", ""] == pytest.approx(4.44900674e-04, rel=0.1)
    assert errors["lod", "1", ""] == pytest.approx(8.41588288e-01, rel=1e-6)
    assert {row["H"] for row in rows} == {"0.125"}
    assert calls == {"solve_fine": 1, "build_space": 2, "build_slod_space": 2, "build_lod_space": 2}
    plots = sorted((common_path / "case_results").glob("*.png"))
    assert [path.name for path in plots] == ["study_num_modes.png", "study_oversampling.png"]
    assert all(np.asarray(Image.open(path)).std() > 10 for path in plots)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_orders_are_two_three_and_four(tmp_path, cell_type):
    case = write_case(tmp_path, 2, 32, cell_type, 'expression = "sin(3*x + 2*y)"')
    np.save(tmp_path / "field.npy", random_field(16, 2).values)
    rows = study(case, "--method slgfem --refine 1 2 --degree 0 1 2 --num-modes 130")
    coarser, finer = rows[:3], rows[3:]
    for degree, (first, second) in enumerate(zip(coarser, finer, strict=True)):
        order = np.log2(float(first["error"]) / float(second["error"]))
        assert float(second["rate"]) == pytest.approx(order, abs=0.006)
        assert order > degree + 1.7


def test_order_two_in_three_dimensions():
    errors = []
    for cells in (2, 4):
        grids = random_problem("hexahedron", cells, 16 // cells).grids
        space = slg.build_space(slg.Problem(grids, random_field(8, 3)), oversampling=1)
        errors.append(error(space, paper.f1))
    assert np.log2(errors[0] / errors[1]) > 1.7


def test_an_interrupted_study_resumes(tmp_path, calls, monkeypatch):
    case, flags = write_case(tmp_path, 3, 4), "--method slgfem lod --oversampling 1 2"

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(study_sweep, "build_lod_space", interrupt)
        before = study(case, flags, 130)
    assert [row["method"] for row in before] == ["slgfem"] * 2
    calls.clear()
    after = study(case, flags)
    assert after[:2] == before
    assert calls == {"solve_fine": 1, "build_lod_space": 2}
    calls.clear()
    assert study(case, flags) == after
    assert not calls


def test_a_changed_file_sets_the_old_table_aside(tmp_path, capsys):
    case = write_case(tmp_path)
    (old,) = study(case, "--method lod")
    moved = shutil.copytree(tmp_path, tmp_path / "moved", ignore=lambda *_: ["moved"])
    assert study(moved / "case.toml", "--method lod") == [old]
    np.save(tmp_path / "field.npy", np.ones((16, 16)))
    (new,) = study(case, "--method lod")
    assert new["case"] != old["case"]
    assert "the case has changed" in capsys.readouterr().err
    assert old["error"] in (tmp_path / "case_results" / "study_1.csv").read_text()


@pytest.mark.mpi
def test_a_mesh_file_is_refined_with_its_tags(common_path, monkeypatch):
    energies, solve = [], slg.Problem.solve_fine

    def recorded(problem, f):
        energies.append(problem.energy(u := solve(problem, f)))
        return u

    monkeypatch.setattr(slg.Problem, "solve_fine", recorded)
    meshes = Path(__file__).parents[2] / "meshes"
    case = common_path / "case.toml"
    text = f"""
        mesh = {{ file = '{meshes / "l_shape.msh"}', subdivisions = 4 }}
        coefficient.tags = {{ TAGS }}
        boundary = [{{ where = "PART", dirichlet = 0 }}]
        source = [{{ expression = "sin(9*x)" }}]
    """
    groups = slg.read_mesh(meshes / "l_shape.msh").physical_groups
    tags = ", ".join(f"{name} = {3 * tag}" for name, (d, tag) in groups.items() if d == 2)
    part = next(name for name, (d, _) in groups.items() if d == 1)
    if WORLD.rank == 0:
        case.write_text(text.replace("TAGS", tags).replace("PART", part))
    WORLD.barrier()
    coarse, fine = study(case, "--refine 1 2 --oversampling 1 --num-modes 3")
    assert float(fine["H"]) == pytest.approx(float(coarse["H"]) / 2)
    assert int(fine["dimension"]) > 3 * int(coarse["dimension"])
    assert energies[1] == pytest.approx(energies[0], rel=1e-10)  # the same fine problem


def test_a_failed_point_stops_no_other_and_is_tried_again(tmp_path, calls, capsys):
    case, flags = write_case(tmp_path), "--method lod slod --degree 0 1000"
    rows = study(case, flags, 1)
    assert [bool(row["error"]) for row in rows] == [True, False, True, False]
    output = capsys.readouterr()
    assert "GB of memory" in output.out
    assert "2 of 4 points failed" in output.err
    study(case, flags, 1)
    assert calls["build_lod_space"] == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--refine 3", "--refine 3 must divide"),
        ("--refine 8", "leave at least 2"),
        ("--oversampling 0", "--oversampling must be an integer of at least 1"),
        ("--method lod --num-modes 4", "--num-modes is for the method slgfem"),
        ("--method lod --rim open", "--rim is for the method slgfem"),
        ("--method slgfem slod", "the SLOD does not support a PointSource"),
    ],
)
def test_bad_requests_are_refused_before_any_solve(tmp_path, calls, capsys, flags, cause):
    assert study(write_case(tmp_path, source="point = [0.4, 0.4]\nrate = 1"), flags, 1) == []
    assert cause in capsys.readouterr().err
    assert not calls


RESULTS = {
    Point("case", 16 // k, name, "slod", 0, 1): Result(1 / k, 1.5, 0.1 / k**3, 4, note='a, "b"')
    for name in ("=1+1", "'$x^$ é")
    for k in (1, 2, 4)
}


def test_the_table_keeps_text_as_text(tmp_path):
    save_results(path := tmp_path / "study.csv", RESULTS)
    assert load_results(path) == RESULTS
    rows = list(csv.reader(path.read_text().splitlines()))
    assert rows[1][2] == "'=1+1"
    with path.open("w", encoding="utf-16", newline="") as file:  # as a spreadsheet saves it
        csv.writer(file, delimiter=";").writerows([*rows, [""] * len(rows[0])])
    assert load_results(path) == RESULTS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("error", "x", "lacks the column error"),
        (",1.5,", ",x,", "line 2: seconds"),
        (",1.5", "", "too few"),
    ],
)
def test_a_foreign_table_is_refused(tmp_path, old, new, cause):
    save_results(path := tmp_path / "study.csv", RESULTS)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        load_results(path)


def test_plots_show_the_errors_and_their_order(tmp_path):
    figure = study_figure(RESULTS, "H")
    figure.savefig(tmp_path / "plot.png")
    assert len(figure.axes) == 2
    (line,) = figure.axes[0].lines
    assert line.get_xydata() == pytest.approx(np.array([[1 / k, 0.1 / k**3] for k in (4, 2, 1)]))
    assert line.get_label() == "SLOD:  3.00"
    assert study_figure(RESULTS, "degree") is None


def test_sampled_spaces_meet_each_error(tmp_path):
    case = write_case(tmp_path, cells=3)
    rows = study(case, "--method sampled --error 1e-1 1e-3 --refine 1 2 --oversampling 1 2")
    assert [(row["tolerance"], row["oversampling"], row["rate"]) for row in rows] == [
        (error, "0", "") for error in ("0.1", "0.001") * 2
    ]
    assert all(float(row["error"]) < float(row["tolerance"]) for row in rows)
    space = slg.build_sampled_space(random_problem(n=3, subdivisions=8), error=0.1)
    assert float(rows[0]["error"]) == pytest.approx(error(space, 1), rel=1e-6)
    study(case, "--error 1e-2", status=1)


def test_open_rims_join_a_table_from_before_them(tmp_path, calls, capsys):
    case = write_case(tmp_path, cells=6, subdivisions=4)
    old = study(case, "--num-modes 4 8")
    table = tmp_path / "case_results" / "study.csv"
    with table.open("w", newline="") as file:
        writer = csv.DictWriter(file, [key for key in old[0] if key != "rim"], "", "ignore")
        writer.writeheader()
        writer.writerows(old)
    calls.clear()
    rows = study(case, "--num-modes 4 8 --rim zero OPEN")
    assert rows[:2] == old
    assert calls["build_space"] == 1
    assert [(row["rim"], row["oversampling"]) for row in rows[2:]] == [("open", "1")] * 2
    space = slg.build_space(random_problem(n=6, subdivisions=4), rim="open", num_modes=8)
    core(space).skip_checks()
    assert float(rows[2]["error"]) == pytest.approx(error(space, 1), rel=1e-6)
    assert capsys.readouterr().out.count("slgfem open") == 2
    zero, opened = study_figure(load_results(table), "num_modes").axes[0].lines
    assert "zero rims" in zero.get_label()
    assert "open rims" in opened.get_label()
