"""Dirichlet values on facets inside the domain."""

import numpy as np
import pytest
from dolfinx import mesh
from dolfinx.io.gmsh import MeshData
from support.builders import CELL_TYPES, SELF, WORLD, error, random_problem, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.cli.case.schema import read_case
from dolfinx_slgfem.cli.case.workflow import solve_case


def middle(x):
    return np.isclose(x[0], 0.5)


def river(level=2, where=middle):
    return [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 0), slg.Dirichlet(where, level)]


def tagged_box(cell_type, marker):
    box = unit_box(cell_type, 2)
    d = box.topology.dim
    box.topology.create_connectivity(d - 1, d)
    tags = mesh.meshtags(box, d - 1, mesh.locate_entities(box, d - 1, marker), 7)
    return slg.TwoLevelMesh(MeshData(box, None, tags, None, None, {}), 2)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("where", [7, middle])
def test_the_solution_is_linear_on_each_side(cell_type, where):
    problem = slg.Problem(tagged_box(cell_type, middle), 3, river(where=where))
    u = problem.solve_fine(0)
    x = u.function_space.tabulate_dof_coordinates()[:, 0]
    assert u.x.array == pytest.approx(np.interp(x, [0, 0.5, 1], [1, 2, 0]), abs=1e-9)
    fluxes = [problem.flux(u, part) for part in ("xmin", "xmax", where, lambda x: x[0] > -1)]
    assert fluxes == pytest.approx([6, 12, -18, 18])


def test_a_tag_holds_inside_and_outside():
    grids = tagged_box("triangle", lambda x: middle(x) | (x[0] == 0))
    problem = slg.Problem(grids, 1, slg.Dirichlet(7, 5))
    u = problem.solve_fine(1)
    assert problem.probe(u, [(0, 0.3), (0.5, 0.3)]) == pytest.approx([5, 5])
    assert problem.flux(u, 7, 1) == pytest.approx(1)
    with pytest.warns(UserWarning, match=r"inner facets of where=7 .* left out"):
        slg.Problem(grids, 1, [slg.Neumann(7, 1), slg.Dirichlet("xmax")])


@pytest.mark.mpi
def test_a_line_may_end_inside_a_coarse_facet():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 2), 4)
    drain = slg.Dirichlet(lambda x: middle(x) & (abs(x[1] - 0.5) < 0.3))
    problem = slg.Problem(grids, 1, drain)
    u = problem.solve_fine(2)
    assert (problem.probe(u, [(0.5, 0.25), (0.5, 0.75), (0.5, 0.875)]) > 1e-9).tolist() == [0, 0, 1]
    assert problem.flux(u, drain.where, 2) == pytest.approx(2)


@pytest.mark.parametrize("local_solver", ["condensed", "submesh"])
def test_spaces_heed_inner_values(local_solver):
    space = slg.build_space(random_problem(n=4, boundary=river()), local_solver=local_solver)
    assert error(space, 1) < 1e-3
    assert error(space, 1, boundary=river(lambda x: x[1])) < 1e-3


@pytest.mark.mpi
def test_inner_values_are_saved(common_path):
    space = slg.build_space(random_problem(n=4, subdivisions=3, boundary=river(lambda x: x[1])))
    space.save(common_path / "a.h5")
    points, flux = (
        [(0.5, 0.25), (0.3, 0.4)],
        space.problem.flux(space.problem.solve_fine(1), middle, 1),
    )
    for comm in (WORLD, SELF):
        loaded = slg.load_space(common_path / "a.h5", comm)
        values = loaded.problem.probe(loaded.solve(1), points)
        assert values == pytest.approx([0.25, space.problem.probe(space.solve(1), points)[1]])
        assert loaded.problem.flux(loaded.problem.solve_fine(1), middle, 1) == pytest.approx(flux)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (slg.Neumann(middle, 1), "take only Dirichlet values"),
        (slg.Robin(middle, 1), "take only Dirichlet values"),
        (slg.Dirichlet(lambda x: x[0] == 0.25), r"facets of the coarse mesh, .* at \(0.25, "),
        (slg.Dirichlet(lambda x: np.hypot(*x[:2] - 0.5) < 0.3), "facets of the coarse mesh"),
    ],
)
def test_what_inner_facets_cannot_do(condition, message):
    with pytest.raises(ValueError, match=message):
        random_problem(n=2, subdivisions=4, boundary=[slg.Dirichlet("xmin"), condition])


@pytest.mark.mpi
def test_other_values_need_the_same_inner_facets():
    plain, held = (random_problem(n=2, subdivisions=2, boundary=b) for b in (river()[:2], river()))
    for problem, boundary in ((plain, river()), (held, river()[:2])):
        with pytest.raises(ValueError, match="inner facets are not the problem's"):
            problem.solve_fine(0, boundary=boundary)
    with pytest.raises(ValueError, match="have a flux only then"):
        plain.flux(plain.solve_fine(0), middle)


def test_a_river_in_a_case_file(tmp_path):
    text = "[mesh]\nsize = [4, 2]\ncells = [4, 2]\nsubdivisions = 4\n[coefficient]\nvalue = 1\n"
    for where, value in (("xmin", 1), ("xmax", 0), ("x == 2", 2)):
        text += f"[[boundary]]\nwhere = '{where}'\ndirichlet = {value}\n"
    (tmp_path / "a.toml").write_text(text + "[output]\npicture = false\n")
    for _ in range(2):  # the second run takes the saved space
        fluxes = solve_case(read_case(tmp_path / "a.toml"), WORLD)["solutions"]["u"]["fluxes"]
        assert fluxes == pytest.approx({"xmin": 1, "xmax": 2, "x == 2": -3}, rel=1e-3)
