"""Wells by local solves, wells along segments, and other constant boundary values."""

import numpy as np
import pytest
from dolfinx import fem
from support.builders import (
    CELL_TYPES,
    dimension,
    distorted,
    error,
    random_field,
    random_problem,
    unit_box,
)

import dolfinx_slgfem as slg
from dolfinx_slgfem.space.cells import wells
from dolfinx_slgfem.space.patches.space import PatchLifting
from dolfinx_slgfem.space.sampled.space import FineLifting

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (5, 2))


@pytest.fixture
def local_if_right(monkeypatch):
    """Let no mesh be so small that the fine solver is cheaper; lists the wells that it gets."""
    solved, fine = [], wells.LocalWells._fine

    def record(self, sources):
        solved.extend(well for source in sources for well in source)
        return fine(self, sources)

    monkeypatch.setattr(wells.LocalWells, "_fine_cost", np.inf)
    monkeypatch.setattr(wells.LocalWells, "_fine", record)
    return solved


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("build", "cell_type"),
    [(slg.build_space, "triangle"), (slg.build_sampled_space, "quadrilateral")],
)
def test_wells_need_no_fine_solve(build, cell_type, local_if_right):
    values = random_field(60, 2).values.copy()
    values[20:27, 40:45] = 0
    boundary = [slg.Dirichlet("xmin", 0.01), slg.Robin("ymax", 30.0)]
    grids = slg.TwoLevelMesh(unit_box(cell_type, 10), 6)
    problem = slg.Problem(grids, slg.GridField(values, [(0, 1)] * 2), boundary, reaction=9.0)
    space = build(problem)
    sources = [slg.PointSource(x, 2.0) for x in POINTS]
    sources += [sources[:2], slg.LineSource((0.3, 0.7), (0.52, 0.71), 1.0), [sources[0], 1.0]]
    found, responses = space.solve_many(sources), space.responses(sources, POINTS)
    assert not local_if_right
    for f, u, response in zip(sources, found, responses, strict=True):
        assert problem.relative_error(u, fine := problem.solve_fine(f)) < 1e-3
        assert response == pytest.approx(problem.probe(u, POINTS), rel=1e-8)
        assert response == pytest.approx(problem.probe(fine, POINTS), rel=1e-3)


@pytest.mark.parametrize("cell_type", CELL_TYPES[2:])
def test_wells_in_three_dimensions(cell_type, local_if_right):
    space = slg.build_sampled_space(random_problem(cell_type, 4, 3), error=2e-2)
    for f in (slg.PointSource((0.2, 0.3, 0.1), 1), slg.LineSource((0.2, 0.2, 0), (0.2, 0.2, 1), 1)):
        assert error(space, f) < 2e-2
    assert not local_if_right


@pytest.mark.mpi
def test_wells_in_a_closed_domain_and_loads_on_a_free_solid(local_if_right):
    problem = random_problem(n=10, subdivisions=4, boundary=[])
    assert error(slg.build_sampled_space(problem), [slg.PointSource(POINTS[0], 1), -1]) < 1e-3
    solid = slg.Problem.elasticity(problem.grids, random_field(40, 2), 0.3, [])
    pinch = [slg.PointSource((0.2, 0.43), (1, 0)), slg.PointSource((0.7, 0.43), (-1, 0))]
    assert error(slg.build_sampled_space(solid), pinch) < 1e-3
    assert not local_if_right


@pytest.mark.mpi
def test_point_loads_answer_at_probes():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 6), 4)
    solid = slg.Problem.elasticity(grids, random_field(24, 2), 0.3)
    loads = [slg.PointSource(x, (1, -2)) for x in POINTS[:2]]
    expected = np.array([solid.probe(solid.solve_fine(f), POINTS) for f in loads])
    found = slg.build_space(solid).responses(loads, POINTS)
    assert found == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def test_the_fine_solver_takes_over_on_flat_cells(local_if_right):
    coarse = unit_box("quadrilateral", 12)
    coarse.geometry.x[:, 0] *= 100
    field = slg.GridField(random_field(60, 2).values, [(0, 100), (0, 1)])
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 10), field)
    space, well = slg.build_sampled_space(problem), slg.PointSource((43, 0.52), 1)
    assert error(space, well) < 1e-3
    assert len(local_if_right) == 1
    expected = problem.probe(problem.solve_fine(well), well.x)
    assert space.responses([well], well.x)[0] == pytest.approx(expected, rel=1e-5)


def moments(problem, well):
    """∫ f, and ∫ f x for each coordinate x: the energy products of its solution with them."""
    u, v, result = problem.solve_fine(well), fem.Function(problem.function_space), []
    for k in range(-1, problem.grids.nodes.shape[1]):
        products = []
        for sign in (1, -1):
            v.interpolate(lambda x, k=k: x[k] if k >= 0 else 1 + 0 * x[0])
            v.x.array[:] += sign * u.x.array
            products.append(problem.energy(v))
        result.append((products[0] - products[1]) / 4)
    return np.array(result)


@pytest.mark.mpi
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_line_in_a_uniform_medium_has_its_centre_in_the_middle(cell_type):
    d = dimension(cell_type)
    problem = slg.Problem(slg.TwoLevelMesh(distorted(cell_type, 3), 3), 1.0, [], reaction=1.0)
    for start, end in [((0.1, 0.9, 0.2), (0.8, 0.3, 1)), ((0, 0, 0), (1, 0, 0))]:
        found = moments(problem, slg.LineSource(start[:d], end[:d], 2.0))
        assert found == pytest.approx([2, *np.add(start, end)[:d]], abs=1e-3 if d == 3 else 1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("x", [0.3, 0.5])
def test_layers_share_a_line_by_their_conductivity_across_it(x):
    layers = np.array([[4, 9, 50], [0, 0, 0], [1, 1, 7], [2, 2, 2.0]])
    field = slg.GridField(layers.reshape(1, 1, 4, 3), [(0, 1)] * 3)
    coarse = unit_box("hexahedron", 2)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 2), field, [], reaction=1.0)
    shares = np.array([6 * 0.25, 1 * 0.25, 2 * 0.1])
    height = shares @ [0.125, 0.625, 0.8] / shares.sum()
    found = moments(problem, slg.LineSource((x, x, 0.85), (x, x, 0), 1.0))
    assert found == pytest.approx([1, x, x, height])
    for ends, message in [
        (((x, x, 0.3), (x, x, 0.4)), "lies in a void"),
        (((x, x, 0.1), (x, x, 0.1)), "has no length"),
        (((x, x, 0.1), (x, x, 1.1)), "an end of the line source at .* lies outside the mesh"),
        (((x, x), (x, x, 1)), "must have 3 finite coordinates"),
    ]:
        with pytest.raises(ValueError, match=message):
            problem.solve_fine(slg.LineSource(*ends, 1.0))


@pytest.mark.mpi
@pytest.mark.parametrize("build", [slg.build_space, slg.build_sampled_space])
@pytest.mark.parametrize("reaction", [0, 0.5])
def test_other_constant_values_need_no_solve_after_the_first(build, reaction, monkeypatch):
    def sides(a, b, flux, ambient):
        held = [slg.Dirichlet("xmin", a), slg.Dirichlet("ymin", b)]
        return [*held, slg.Neumann("xmax", flux), slg.Robin("ymax", 30.0, 30 * ambient)]

    space = build(random_problem(boundary=sides(0, 0, 0, 0), reaction=reaction))
    space.solve(0, boundary=sides(1, 0, 0, 0))
    for kind in (PatchLifting, FineLifting):
        monkeypatch.setattr(kind, "boundary_part", None)
        monkeypatch.setattr(kind, "unit_part", None)
    for values in [(0, 2, -30, 1), (300, 301.5, 7, 299)]:
        assert error(space, 1.0, boundary=sides(*values)) < 1e-3
