"""Two-point volumes on the fine grid, against closed forms and their equations written out."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import exp1
from support.volumes import (
    LEVEL,
    SHAPE,
    SIDES,
    VISCOSITY,
    WIDTHS,
    along_x,
    by_hand,
    centres,
    medium,
    reservoir,
    rock,
    vertical,
)

import dolfinx_slgfem as slg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DROP = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 0)]
UNIT = [(0, 1), (0, 1)]
WELLS = [
    vertical(3, 2, rate=1e-3),
    vertical(9, 7, pressure=LEVEL - 1e6, skin=2),
    along_x(5, 1, rate=-4e-4),
    vertical(6, 8, rate=0),
]


def outflow(problem, where="xmax"):
    return problem.flux(problem.solve_fine(0), where)


def test_layers_in_series_and_side_by_side_are_exact():
    k = np.array([1.0, 1e4, 1e-4, 3.0])
    across = slg.GridField(np.tile(k[:, None], 3), UNIT)
    along = slg.GridField(np.tile(k, (3, 1)), UNIT)
    harmonic = 1 / np.mean(1 / k)
    assert outflow(slg.Problem.two_point(across, DROP)) == pytest.approx(harmonic, rel=1e-9)
    assert outflow(slg.Problem.two_point(along, DROP, viscosity=2)) == pytest.approx(k.mean() / 2)


@pytest.mark.mpi
def test_each_kind_of_condition_gives_the_linear_solution():
    x = np.array([0, 0.1, 0.4, 0.5, 1])
    nodes = np.stack(np.meshgrid(x[::-1], [0, 1, 3], indexing="ij"), axis=-1)  # and mirrored
    field = slg.GridField(np.full((4, 2), 2.0), nodes=nodes)
    points = [(0.05, 0.5), (0.75, 2)]
    exact = 5 - 3 * np.array([0.05, 0.75])
    for boundary in (
        [slg.Neumann("xmin", 6), slg.Robin("xmax", 4, 2)],
        [slg.Dirichlet(lambda x: x[0] > -1, lambda x: 5 - 3 * x[0])],
        [slg.Dirichlet("xmin", 5), slg.Dirichlet(lambda x: np.isclose(x[0], 1), 2)],
    ):
        problem = slg.Problem.two_point(field, boundary)
        u = problem.solve_fine(0)
        assert problem.probe(u, points) == pytest.approx(exact)
        assert [problem.flux(u, side) for side in SIDES] == pytest.approx([-18, 18, 0, 0], abs=1e-9)
        assert np.allclose(problem.flux_field(u).x.array.reshape(-1, 2), [6, 0])
    other = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 1)]
    assert problem.probe(problem.solve_fine(0, boundary=other), points) == pytest.approx(1)


def test_the_error_for_a_smooth_source_falls_with_the_square_of_the_width():
    def wave(x):
        return np.cos(np.pi * x[0]) * np.cos(2 * np.pi * x[1])

    errors = []
    for n in (9, 27):
        problem = slg.Problem.two_point(slg.GridField(np.ones((n, n)), UNIT), [])
        u = problem.solve_fine(lambda x: 5 * np.pi**2 * wave(x))
        errors.append(problem.probe(u, [(1 / 6, 1 / 18)])[0] - wave([1 / 6, 1 / 18]))
    assert errors[0] / errors[1] == pytest.approx(9, rel=0.05)


@pytest.mark.parametrize("wall", [0, 1e-8])
def test_a_diagonal_wall_seals(wall):
    n = 16
    values = np.ones((n + 2, n))
    values[np.arange(1, n + 1), np.arange(n)] = wall
    flux = outflow(slg.Problem.two_point(slg.GridField(values, [(0, n + 2), (0, n)]), DROP))
    # A cell of the wall has two faces on each side, or one at the grid's edge.
    assert flux == pytest.approx(wall * 2 * (n - 2 + 4 / 3), rel=1e-4, abs=1e-13)


@pytest.mark.mpi
def test_wells_agree_with_the_equations_that_have_a_pressure_for_each_bore():
    values = rock(spread=2.5)
    problem = reservoir(values)
    pressures, readings = by_hand(values, WELLS)
    u = problem.solve_fine(WELLS)
    assert problem.probe(u, centres()) - LEVEL == pytest.approx(pressures - LEVEL, abs=1e-2)
    found = np.array([problem.well_readings(u, well) for well in WELLS])
    assert found[:, 0] == pytest.approx(readings[:, 0], abs=1e-11)
    assert found[:, 1] == pytest.approx(readings[:, 1], abs=1e-2)
    total = readings[:, 0].sum()
    assert problem.flux(u, "xmin", WELLS) == pytest.approx(total)
    expected = {"sources": total, "outflow": total, "reaction": 0}
    assert problem.balance(u, WELLS) == pytest.approx(expected)
    assert problem.estimate_error(u, WELLS) < 1e-8


def test_each_of_many_sources_has_only_its_own_wells():
    values = rock()
    sources = [WELLS[:1], WELLS[:1], WELLS[1:3], [], WELLS]
    exact = [by_hand(values, wells)[0] - LEVEL for wells in sources]
    found = reservoir(values).responses(sources, centres()) - LEVEL
    assert found == pytest.approx(np.array(exact), abs=0.1)


@pytest.mark.parametrize("cells", [20, 21, 63])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_well_in_a_square_has_the_pressure_of_the_closed_form(cells, dim):
    bounds = [(0, 1050), (0, 1050), (0, 1)][:dim]
    field = slg.GridField(np.full((cells, cells, 2)[:dim], 100.0), bounds)
    problem = slg.Problem.two_point(field, [slg.Dirichlet(side) for side in SIDES])
    well = slg.Well((525, 525, 0)[:dim], (525, 525, 1)[:dim], 0.1, rate=100, skin=1.5)
    exact = (np.log(0.539353 * 1050 / 0.1) + 1.5) / (2 * np.pi)  # by the conformal radius
    assert problem.well_readings(problem.solve_fine(well), well).pressure == pytest.approx(
        exact, rel=2e-3
    )
    held = replace(well, rate=None, pressure=exact)
    assert problem.well_readings(problem.solve_fine(held), held).rate == pytest.approx(
        100, rel=2e-3
    )


def test_a_slanted_well_is_within_half_a_unit_of_skin_of_an_upright_one():
    """In uniform rock a bore has no best direction, but its cells make a staircase."""
    problem = slg.Problem.two_point(slg.GridField(np.ones((15, 15, 15)), [(0, 15)] * 3))
    ends = [((7.5, 7.5, 4), (7.5, 7.5, 11)), ((4, 7.5, 7.5), (11, 7.5, 7.5))]
    tilt = 3.5 * np.array([0.6, 0, 0.8])
    wells = [slg.Well(*pair, 0.005, rate=1) for pair in [*ends, (7.5 - tilt, 7.5 + tilt)]]
    found = [problem.well_readings(problem.solve_fine(well), well).pressure for well in wells]
    assert found[1] == pytest.approx(found[0])
    assert found[2] == pytest.approx(found[0], abs=0.5 / (2 * np.pi * 7))


def theis(radius, time, diffusivity=2.5e6):
    return exp1(radius**2 / (4 * diffusivity * time)) / (4 * np.pi * 500)


def test_a_well_test_follows_theis_through_drawdown_and_recovery():
    field = slg.GridField(np.full((61, 61), 500.0), [(-6100, 6100)] * 2)
    problem = slg.Problem.two_point(field, [])
    well = slg.Well((0, 0), (0, 0), 0.15, rate=lambda t: -1000.0 * (t < 0.5))
    states = list(problem.evolve(well, np.linspace(0, 1, 21), initial=30, capacity=2e-4))
    for state in (states[4], states[9], states[19]):
        t = state.time
        drawdown = [1000 * (theis(r, t) - (t > 0.5 and theis(r, t - 0.5))) for r in (0.15, 1000)]
        rate, pressure = state.well_readings(well)
        assert rate == (0 if t > 0.5 else -1000)
        assert 30 - pressure == pytest.approx(drawdown[0], rel=5e-3 if rate else 2e-2)
        assert 30 - state.probe([(1000, 0)])[0] == pytest.approx(drawdown[1], rel=2e-2)


def test_a_well_at_a_pressure_drains_a_closed_tank():
    problem = reservoir(np.full((*SHAPE, 3), 1e-9), [])
    skinned = vertical(3, 3, skin=1e5)
    steps = [LEVEL, slg.Varying(-1e6, lambda t: 1.0)]
    well = replace(skinned, pressure=steps)
    index = 2 * np.pi * 1e-9 * 10 / 1e5 / VISCOSITY
    time = 1e-9 * WIDTHS.prod() * np.prod(SHAPE) / index
    *_, last = problem.evolve(well, np.linspace(0, time, 21), initial=LEVEL, capacity=1e-9)
    assert last.well_readings(well) == pytest.approx((-1e6 * index / np.e, LEVEL - 1e6), rel=1e-3)
    mean = last.probe(centres()).mean()
    assert LEVEL - mean == pytest.approx(1e6 * (1 - 1 / np.e), rel=1e-3)


def sealed_layers():
    values = rock()
    values[:, :, 2] = 0
    return values


@pytest.mark.mpi
def test_a_sealed_compartment_balances_alone_unless_a_well_joins_or_holds_it():
    held = [slg.Dirichlet("zmin", LEVEL)]
    problem = reservoir(sealed_layers(), held)
    deep = [(75, 60, 8.75), (525, 300, 8.75)]
    pair = [slg.PointSource(x, rate) for x, rate in zip(deep, (1e-4, -1e-4), strict=True)]
    values = problem.probe(problem.solve_fine(pair), centres()).reshape(SHAPE)
    assert values[..., :2] == pytest.approx(LEVEL)
    assert np.isnan(values[..., 2]).all()
    assert abs(values[..., 3].mean()) < 1e-9 * np.ptp(values[..., 3])
    with pytest.raises(ValueError, match=r"compartment of 120 cells .* is sealed, .* 0\.0001"):
        problem.solve_fine(pair[0])

    joined = [pair[0], vertical(6, 5, rate=0)]
    assert problem.flux(problem.solve_fine(joined), "zmin", joined) == pytest.approx(1e-4)
    relief = slg.Well((325, 220, 7.5), (325, 220, 10), 0.1, pressure=3e7)
    u = problem.solve_fine([pair[0], relief])
    assert problem.well_readings(u, relief).rate == pytest.approx(-1e-4)


def test_a_sealed_compartment_stores_what_it_is_given():
    problem = reservoir(sealed_layers(), [slg.Dirichlet("zmin", LEVEL)])
    source = slg.PointSource((75, 60, 8.75), 1e-4)
    *_, last = problem.evolve(source, [0, 500, 1000], initial=LEVEL, capacity=1e-9)
    rise = last.probe(centres()).reshape(SHAPE)[..., 3].mean() - LEVEL
    assert rise == pytest.approx(0.1 / (1e-9 * 120 * WIDTHS.prod()), rel=1e-6)


def test_a_tiny_pocket_counts_as_inactive():
    values = np.ones((60, 60))
    values[20:24, 20:23] = 0
    values[21:23, 21] = 1
    problem = slg.Problem.two_point(slg.GridField(values, [(0, 60)] * 2))
    u = problem.solve_fine(1.0)
    assert np.isnan(problem.probe(u, [(21.5, 21.5), (20.5, 20.5)])).all()
    assert problem.balance(u, 1.0)["outflow"] == pytest.approx(3600 - 12)


def test_eigenvalues_are_those_of_the_differences():
    problem = slg.Problem.two_point(slg.GridField(np.ones((12, 5)), [(0, 3), (0, 1)]), [])
    exact = (8 * np.sin(np.arange(3) * np.pi / 24)) ** 2
    assert problem.eigenpairs(3, capacity=2)[0] == pytest.approx(exact / 2, abs=1e-8)


def test_the_table_of_wells_has_their_bore_pressures():
    values = rock()
    wells = [vertical(3, 2), vertical(9, 7, rate=-2.0), along_x(5, 1)]
    table, _ = reservoir(values).well_matrix(wells, wells, rtol=1e-9)
    for row, k in zip(table, range(3), strict=True):
        alone = [replace(w, rate=(w.rate or 1) * (j == k)) for j, w in enumerate(wells)]
        assert row == pytest.approx(by_hand(values, alone)[1][:, 1] - LEVEL, rel=1e-6)
    closed, _ = reservoir(sealed_layers(), []).well_matrix(wells[::2], wells[::2])
    assert closed == pytest.approx(closed.T, rel=1e-4)


@pytest.mark.mpi
def test_sensitivities_agree_with_differences():
    values = rock()
    zones = np.random.default_rng(1).integers(3, size=SHAPE)
    boundary = [slg.Dirichlet("xmin", LEVEL), slg.Robin("ymax", 1e-12, 1e-12 * 1.9e7)]
    sources = [WELLS, WELLS, WELLS[0], slg.PointSource((300, 200, 5), 1e-3)]
    points = [(120, 90, 1), (480, 310, 9)]

    def responses(factors):
        return reservoir(values * factors[zones, None], boundary).responses(sources, points)

    steps = np.exp(1e-3 * np.eye(3))
    exact = np.stack([(responses(s) - responses(1 / s)) / 2e-3 for s in steps], axis=-1)
    problem = reservoir(values, boundary)
    slopes = problem.sensitivities(sources, points, zones)
    assert slopes == pytest.approx(exact, abs=1e-4 * abs(exact).max())
    weights = np.arange(8.0).reshape(4, 2)
    gradient = problem.sensitivities(sources, points, zones, weights=weights)
    assert gradient == pytest.approx(np.tensordot(weights, slopes))


@pytest.mark.mpi
def test_a_function_is_in_the_order_of_the_cells_numbers():
    problem = reservoir(sealed_layers(), [])
    numbers = np.arange(np.prod(SHAPE), dtype=float).reshape(SHAPE, order="F")
    (state,) = problem.evolve(0, [0, 1e-9], initial=numbers)
    cells = problem.function_space.mesh.topology.original_cell_index
    assert state.function().x.array == pytest.approx(cells, abs=1e-6)


@pytest.mark.mpi
def test_a_rank_may_own_no_cell():
    problem = slg.Problem.two_point(medium(np.ones((1, 1, 3))), [slg.Dirichlet("zmin")])
    source = slg.LineSource((10, 10, 0), (20, 30, 7.5), 2)
    assert problem.flux(problem.solve_fine(source), "zmin", source) == pytest.approx(2)


@pytest.mark.mpi
def test_one_rank_has_the_same_solution():
    alone = reservoir(comm=MPI.COMM_SELF)
    on_faces = [(100, 80, 2.5), (300, 200, 5), (600, 400, 10)]
    well = slg.Well((300, 200, 0), (300, 200, 10), 0.1, rate=1e-3)
    assert reservoir().responses([well], on_faces) == pytest.approx(
        alone.responses([well], on_faces)
    )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("source", "message"),
    [
        (slg.Well((-9, 0, 0), (-9, 0, 5), 0.1, rate=1), r"from \(-9, 0, 0\) .* outside the grid"),
        (slg.Well((9, 9, 5.5), (9, 9, 7), 0.1, rate=1), r"from \(9, 9, 5.5\) .* inactive"),
        (slg.Well((9, 9, 1), (9, 9, 1), 0.1, rate=1), "has no length"),
        (vertical(1, 1), "neither a rate nor a pressure"),
        (vertical(1, 1, rate=1, pressure=1), "both a rate and a pressure"),
        ([vertical(1, 1, rate=1), vertical(1, 1, pressure=1)], "listed both with a rate and"),
        (vertical(1, 1, rate=np.nan), "rate of the well .* finite"),
        (vertical(1, 1, rate=abs), "varies in time"),
        (vertical(1, 1, rate=1, skin=-6), "too wide for its cell"),
        (replace(vertical(1, 1, rate=1), radius=0), "radius .* must be positive"),
        (slg.PointSource((9, 9, 6), 1), "inactive cells"),
        (slg.PointSource((9, 9, 11), 1), "outside the grid"),
        (np.ones((2, 2)), r"grid's shape \(12, 10, 4\)"),
    ],
)
def test_bad_sources_are_named(source, message):
    with pytest.raises(ValueError, match=message):
        reservoir(sealed_layers()).solve_fine(source)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: slg.Problem.two_point(np.ones((3, 3))), "must be a Deck or a GridField"),
        (lambda: reservoir(-rock()), r"negative in the cell \[0, 0, 0\]"),
        (lambda: reservoir(rock() * np.nan), "not finite"),
        (lambda: reservoir(0 * rock()), "zero or masked everywhere"),
        (lambda: reservoir(np.ones((*SHAPE, 3, 3)) + np.eye(3)), "full tensor"),
        (lambda: slg.Problem.two_point(medium(rock()), viscosity=0), "viscosity must be"),
        (lambda: reservoir(boundary=[slg.Periodic("xmin", "xmax")]), "of a two-point problem"),
        (lambda: reservoir(boundary=[slg.Dirichlet("top")]), "its sides are"),
        (lambda: reservoir(np.pad(rock(), [(1, 0)] + [(0, 0)] * 3)), "no active cell reaches"),
        (lambda: slg.build_space(reservoir()), "take build_sampled_space"),
    ],
)
def test_bad_problems_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_finite_elements_refuse_a_well():
    field = slg.GridField(np.ones((4, 4)), UNIT)
    problem = slg.Problem(slg.TwoLevelMesh.from_field(field, 2), field)
    with pytest.raises(ValueError, match=r"Problem\.two_point"):
        problem.solve_fine(slg.Well((0.5, 0.5), (0.5, 0.5), 0.01, rate=1))
