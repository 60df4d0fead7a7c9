"""`slgfem solve` against exact solutions, its saved space, and its messages."""

import json
import os

import numpy as np
import pytest
import pyvista
from PIL import Image
from support.commands import COMM, MESHES
from support.launch import run_on_ranks

from dolfinx_slgfem.cli.case import grids, workflow
from dolfinx_slgfem.cli.case.model import case_space
from dolfinx_slgfem.cli.case.schema import read_case
from dolfinx_slgfem.runtime.parallel import on_root

CASE = """
[mesh]
size = [2, 1]
cells = [6, 3]
subdivisions = 6
[coefficient]
value = 3
[[boundary]]
where = "xmin"
dirichlet = 1
[[boundary]]
where = "xmax"
dirichlet = 0
[method]
rtol = 1e-10
[output]
picture = false
save_space = true
probes = [[0.5, 0.3]]
"""
SOURCE = "[[source]]\n"


def probe(summary, name="u"):
    return summary["solutions"][name]["probes"][0]["value"]


@pytest.mark.mpi
def test_a_linear_solution_under_all_three_conditions(solve, common_path):
    """u = x + 2y, so A∇u = (4, 7)."""
    summary = solve(
        """
        mesh = { size = [2, 1], origin = [1, 0], cells = [4, 2], subdivisions = 4 }
        coefficient = { value = [[2, 1], [1, 3]] }
        boundary = [
            { where = "XMin", dirichlet = "x + 2*y" },
            { where = "x == 3", neumann = 4 },
            { where = "ymin", neumann = -7 },
            { where = "ymax", robin = { alpha = 5, value = "7 + 5*(x + 2)" } },
        ]
        method = { rtol = 1e-11 }
        output = { picture = false, probes = [[1.3, 0.4]], directory = "out" }
        """
    )
    u = summary["solutions"]["u"]
    assert [probe(summary), u["min"], u["max"]] == pytest.approx([2.1, 1, 5], rel=1e-9)
    assert u["fluxes"] == pytest.approx({"XMin": 4, "x == 3": -4, "ymin": 14, "ymax": -14})
    grid = pyvista.read(common_path / "out" / "solution.vtu")
    assert np.allclose(grid["u"], grid.points @ [1, 2, 0], rtol=1e-9)
    stored = json.loads((common_path / "out" / "summary.json").read_text())
    assert stored == summary


@pytest.mark.mpi
def test_sources_are_summed_by_name(solve):
    """With f = c u everywhere and no flux, u is constant."""
    head = CASE[: CASE.index("[[boundary]]")] + "[reaction]\nexpression = '2'\n"
    tail = "[[boundary]]\nwhere = 'all'\nneumann = 0\n" + CASE[CASE.index("[method]") :]
    terms = ["value = 1", "name = 'größer'\nvalue = 10", "expression = '5 - x'", "expression = 'x'"]
    summary = solve(head + tail + "".join(f"{SOURCE}{term}\n" for term in terms))
    assert list(summary["solutions"]) == ["u", "größer"]
    assert [probe(summary), probe(summary, "größer")] == pytest.approx([3, 5])


@pytest.mark.mpi
def test_a_source_by_tag_leaves_through_the_boundary(solve):
    summary = solve(
        f"""
        mesh = {{ file = '{MESHES / "perforated_plate.msh"}', subdivisions = 2 }}
        coefficient = {{ expression = ["1 + x", 2] }}
        source = [{{ tags = {{ 1 = 0, inclusions = 2 }} }}, {{ point = [0.1, 0.1], rate = 1 }}]
        method = {{ oversampling = 1, num_modes = 1, rtol = 1e-9 }}
        output = {{ picture = false, fluxes = ["all"] }}
        """
    )
    area = 3 * (2 * 0.13**2 + 0.12**2 + 0.11**2)  # of four polygons with twelve sides
    assert summary["solutions"]["u"]["fluxes"]["all"] == pytest.approx(1 + 2 * area)


@pytest.mark.mpi
def test_a_laminate_from_an_image_in_small_units(solve, common_path):
    stripes = np.tile(np.uint8([0, 255, 255]), (2, 2))
    on_root(COMM, lambda: Image.fromarray(stripes).save(common_path / "k.png"))
    summary = solve(
        """
        mesh = { size = [3e-9, 1e-9], cells = [3, 2], subdivisions = 4 }
        coefficient = { file = "k.png", phases = { 0 = 1e-13, 255 = 4e-13 } }
        output = { effective_conductivity = true }
        """
    )
    assert summary["effective_conductivity"] == pytest.approx({"x": 2e-13, "y": 3e-13}, 1e-6, 0)
    assert summary["solutions"] == {}


def test_a_field_with_bounds_of_its_own_is_not_stretched(solve, common_path):
    np.savez(common_path / "k.npz", values=[[3], [5]], bounds=[(0, 4), (0, 1)])
    fluxes = solve(CASE.replace("value = 3", "file = 'k.npz'"))["solutions"]["u"]["fluxes"]
    assert fluxes["xmax"] == pytest.approx(1.5)


@pytest.mark.mpi
def test_the_space_is_reused_for_other_sources_values_and_outputs(solve, common_path):
    assert solve(CASE)["space"]["origin"] == "built"
    written = (common_path / "a_results" / "space.h5").stat().st_mtime_ns
    other = CASE.replace("dirichlet = 1", "dirichlet = 5").replace("0.5, 0.3", "1, 0.3")
    summary = solve(other.replace("1e-10", "1e-9") + SOURCE + "value = 6")
    assert summary["space"]["origin"] == "reused"
    assert probe(summary) == pytest.approx(2.5 + 1)
    assert (common_path / "a_results" / "space.h5").stat().st_mtime_ns == written
    space = case_space(read_case(common_path / "a.toml"), COMM)
    assert space.problem.probe(space.solve(0), [(0, 0.5)]) == pytest.approx(5)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("value = 3", "expression = '3 + 99*(x < 0.2)'"),
        ("[method]", "[reaction]\nvalue = 9\n[method]"),
        ("dirichlet = 0", "robin = { alpha = 2 }"),
        ('"xmax"', '"ymax"'),
        ("[2, 1]", "[2, 3]"),
        ("subdivisions = 6", "subdivisions = 5"),
        ("[mesh]", "[mesh]\ncell_type = 'triangle'"),
        ("[method]", "[method]\noversampling = 1"),
        ("[method]", "[method]\ntolerance = 1e-3"),
    ],
)
def test_a_stale_space_is_not_reused(run, common_path, old, new):
    def solve(text, *flags):
        return json.loads(run(text, "--json", *flags)[1])

    case = CASE.replace("rtol = 1e-10", "") + SOURCE + "expression = 'x*y'"
    solve(case)
    changed = case.replace(old, new)
    again, fresh = solve(changed), solve(changed, "--output", str(common_path / "fresh"))
    assert again["space"]["origin"] != "reused"
    assert again["space"]["dimension"] == fresh["space"]["dimension"]
    assert probe(again) == pytest.approx(probe(fresh), rel=1e-9)


def test_a_data_file_counts_by_its_contents(solve, common_path):
    case = CASE.replace("value = 3", "file = 'k.DATA'")
    (common_path / "k.DATA").write_text("DIMENS\n2 2 1 /\nINCLUDE\nk.inc /\n")
    for value, origin in ((3, "built"), (4, "updated"), (4, "reused")):
        (common_path / "k.inc").write_text(f"PERMX\n4*{value} /\n")
        summary = solve(case)
        assert summary["space"]["origin"] == origin
        assert summary["solutions"]["u"]["fluxes"]["xmax"] == pytest.approx(value / 2)


@pytest.mark.mpi
def test_a_damaged_space_is_built_anew(run, common_path):
    run(CASE)
    path = common_path / "a_results" / "space.h5"
    on_root(COMM, lambda: os.truncate(path, path.stat().st_size // 2))
    status, out, err = run(CASE)
    assert (status, err.count("\n")) == (0, 1)
    assert "built anew" in err
    assert "at (0.5, 0.3)     0.75\n" in out
    assert "reused" in run(CASE)[1]


@pytest.mark.parametrize(
    ("base", "method", "remedy", "better"),
    [
        (10, "num_modes = 6", "raise num_modes to 12", "num_modes = 12"),
        (10, "tolerance = 0.2", "lower tolerance to 2e-02", "tolerance = 2e-2"),
        (10, "oversampling = 1", "raise oversampling to 2", "oversampling = 2"),
        (1000, "num_modes = 6", 'by name = "sampled"', 'name = "sampled"'),
        (1000, "oversampling = 1", "set rtol = 1e-3", "oversampling = 1\nrtol = 1e-3"),
    ],
)
def test_the_advice_on_a_large_error_helps(run, base, method, remedy, better):
    case = CASE.replace("value = 3", f"expression = '{base} ** (sin(9*x + 9*y) * sin(20*y))'")
    errors = []
    for setting in (better, method):
        _, out, err = run(case.replace("rtol = 1e-10", setting), "--json", "--compare-fine")
        u = json.loads(out)["solutions"]["u"]
        assert 0.5 < u["estimated_error"] / u["error"] < 3
        errors.append(u["error"])
    assert remedy in err
    assert errors[0] < errors[1] / 2


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("value", "vaule", "did you mean 'value'"),
        ("value = 3", "file = 'none.npy'", "none.npy: No such file"),
        ("value = 3", "expression = 'sqrt(1.9 - x)'", "is not finite at (1.9"),
        ("value = 3", "expression = '1 + z'", "[coefficient]: the expression '1 + z'"),
        ("value = 3", "value = -3", "not positive"),
        ("value = 3", "tags = { steel = 1 }", "no cell has the tag 'steel'"),
        ('"xmax"', '"outlet"', "[[boundary]] 2: no facet has the tag 'outlet'"),
        ('"xmax"', '"x > 7"', "[[boundary]] 2: where='x > 7' matches no facet"),
        ('"xmax"', '"all"', "[[boundary]] 1 and [[boundary]] 2 both match"),
        ("dirichlet", "neumann", "must balance"),
        ("[method]", SOURCE + "point = [3, 0]\nrate = 1\n[method]", "(3, 0) lies outside"),
        ("0.5, 0.3", "0.5, 3", "[output] probes: the probe at (0.5, 3) lies outside"),
        ("picture = false", "fluxes = ['zmin']", "[output] fluxes"),
        ("picture = false", "directory = 'a.toml/out'", "Not a directory"),
        ("[6, 3]", "[1000000, 1000000]", "lower cells"),
        ("subdivisions = 6", "subdivisions = 1000000", "lower subdivisions"),
        ("value = 3", 'file = "\\u009b31m"', r"\x9b31m"),
    ],
)
def test_faults_give_one_line_before_any_build(run, monkeypatch, old, new, message):
    monkeypatch.delattr(workflow, "make_space")
    status, out, err = run(CASE.replace(old, new))
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert err.startswith("slgfem: error: ")
    assert message in err


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left"), 1)]
)
def test_old_results_outlive_a_failure(run, common_path, monkeypatch, failure, status):
    def fail(*_):
        raise failure

    def contents():
        return {path: path.read_bytes() for path in (common_path / "a_results").iterdir()}

    run(CASE)
    old = contents()
    monkeypatch.setattr(workflow, "_draw", fail)
    other = CASE.replace("picture = false", "").replace("dirichlet = 1", "dirichlet = 2")
    assert run(other)[0] == status
    assert contents() == old


def test_a_space_that_cannot_be_saved_costs_no_results(run, common_path):
    (common_path / "a_results" / "space.h5").mkdir(parents=True)
    status, _, err = run(CASE)
    assert status == 0
    assert "the next run must build the space again" in err
    assert pyvista.read(common_path / "a_results" / "solution.vtu")["u"].max() == pytest.approx(1)


def test_a_build_that_cannot_fit_is_refused_before_the_fine_mesh(run, monkeypatch):
    monkeypatch.delattr(grids, "TwoLevelMesh")
    status, _, err = run(CASE.replace("[method]", "[method]\ndegree = 90"))
    assert status == 1
    assert "GB of memory" in err
    assert "degree" in err


def test_a_rank_that_fails_alone_ends_the_others():
    script = """
from mpi4py import MPI
from dolfinx_slgfem.cli import main, solve
solve.run = lambda _: MPI.COMM_WORLD.barrier() if MPI.COMM_WORLD.rank == 0 else open("/none")
main._PATIENCE = 0.1
main.main(["solve", "a.toml"])
"""
    done = run_on_ranks(2, "-c", script)
    assert done.returncode != 0
    assert "slgfem: error: /none: No such file" in done.stderr


def test_the_launcher_passes_on_one_message_and_a_failure(tmp_path):
    (tmp_path / "a.toml").write_text(CASE.replace("value = 3", "expression = 'log(x - 0.1)'"))
    done = run_on_ranks(2, "-m", "dolfinx_slgfem", "solve", "a.toml", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("slgfem: error: a.toml: the expression") == 1
    assert "Traceback" not in done.stderr
