"""Effective tensors, against closed forms, series and symmetries."""

import numpy as np
import pytest
from support.builders import CELL_TYPES, dimension, distorted, from_arrays, unit_box
from support.hard_media import field

import dolfinx_slgfem as slg
from dolfinx_slgfem.effective.tensor import effective
from dolfinx_slgfem.effective.tensor.constants import engineering_constants, principal_axes
from dolfinx_slgfem.effective.tensor.voxels import VoxelCases

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.* pieces with .* removed")


@pytest.fixture(params=["fourier", "assembled"])
def either_way(request, monkeypatch):
    """Runs a test with each of the two ways, whatever they cost."""
    most = 10**5 if request.param == "fourier" else 0
    monkeypatch.setattr(effective, "worthwhile_iterations", lambda *_: most)
    return request.param


def conductor(values, subdivisions=None, d=None):
    medium = field(values, d)
    return slg.Problem(slg.TwoLevelMesh.from_field(medium, subdivisions), medium, [])


def solid(young, poisson=0.3, subdivisions=None, **options):
    grids = slg.TwoLevelMesh.from_field(field(young), subdivisions)
    return slg.Problem.elasticity(grids, field(young), poisson, [], **options)


def isotropic(young, poisson):
    shear = young / (2 + 2 * poisson)
    stiffness = np.diag([2.0, 2, 2, 1, 1, 1]) * shear
    stiffness[:3, :3] += 2 * shear * poisson / (1 - 2 * poisson)
    return stiffness


def laminate(tensors, across):
    """Of equal layers, whose flux is the same in the rows `across`, and gradient in the others."""

    def swept(matrix, sign):
        """It takes those fluxes and the other gradients to the rest."""
        a = np.isin(range(len(matrix)), across)
        inverse = np.linalg.inv(matrix[a][:, a])
        result = matrix - matrix[:, a] @ inverse @ matrix[a]
        result[:, a] = sign * matrix[:, a] @ inverse
        result[a] = sign * inverse @ matrix[a]
        result[np.ix_(a, a)] = -inverse
        return result

    return swept(np.mean([swept(tensor, 1) for tensor in tensors], axis=0), -1)


def speckled(shape, weak, seed=0):
    return np.where(np.random.default_rng(seed).random(shape) < 0.3, weak, 1.0)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_laminate_of_full_tensors(cell_type):
    d = dimension(cell_type)
    roots = np.random.default_rng(0).uniform(-1, 1, (4, d, d))
    tensors = roots @ roots.mT + np.eye(d) / 5
    medium = field(tensors.reshape(4, *[1] * (d - 1), d, d), d)
    problem = slg.Problem(slg.TwoLevelMesh(unit_box(cell_type, 2), 2), medium)
    np.testing.assert_allclose(slg.effective_tensor(problem), laminate(tensors, [0]), 1e-7)


@pytest.mark.mpi
def test_an_elastic_laminate_in_real_units(either_way):
    young = np.array([2e11, 3e9, 7e10, 3e9])
    poisson = np.array([0.3, 0.4, -0.2, 0.1])
    box = [(0, 1e-6), (2e-6, 5e-6), (0, 1e-7)]
    moduli, ratios = (slg.GridField(np.tile(v[:, None], (4, 1, 4)), box) for v in (young, poisson))
    problem = slg.Problem.elasticity(slg.TwoLevelMesh.from_field(moduli, 2), moduli, ratios)
    exact = laminate(list(map(isotropic, young, poisson)), [1, 3, 5])
    np.testing.assert_allclose(slg.effective_tensor(problem), exact, 1e-7, 1e-7 * exact.min())


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_an_elastic_laminate_in_the_plane(plane, either_way):
    young = np.array([1.0, 30, 4, 4])
    whole = [isotropic(modulus, 0.3) for modulus in young]
    kept = np.ix_([0, 1, 5], [0, 1, 5])
    layers = [
        c[kept] if plane == "strain" else np.linalg.inv(np.linalg.inv(c)[kept]) for c in whole
    ]
    found = slg.effective_tensor(solid(np.tile(young, (4, 1)), subdivisions=2, plane=plane))
    np.testing.assert_allclose(found, laminate(layers, [1, 2]), 1e-7, 1e-12)


def slanted(weak):
    """Layers along the diagonals of the triangles, so that the elements are exact."""
    return lambda x: np.where((x[0] - x[1]) % 0.5 < 0.25, weak, 1.0)


@pytest.mark.parametrize("weak", [0.1, pytest.param(1e-8, marks=pytest.mark.mpi), 0])
def test_a_slanted_laminate(weak, either_solver):
    problem = slg.Problem(slg.TwoLevelMesh(unit_box("triangle", 4), 6), slanted(weak))
    values, directions = principal_axes(slg.effective_tensor(problem))
    np.testing.assert_allclose(values, [(1 + weak) / 2, 2 * weak / (1 + weak)], 1e-6)
    np.testing.assert_allclose(directions, np.array([[1, 1], [1, -1]]) / np.sqrt(2), 1e-6)


def test_a_slanted_elastic_laminate():
    grids = slg.TwoLevelMesh(unit_box("triangle", 4), 2)
    kept = np.ix_([0, 1, 5], [0, 1, 5])
    own = laminate([isotropic(young, 0.3)[kept] for young in (1, 0.05)], [1, 2])
    turn = np.array([[0.5, 0.5, 0.5], [0.5, 0.5, -0.5], [-1, 1, 0]])  # of strains, by 45°
    found = slg.effective_tensor(slg.Problem.elasticity(grids, slanted(0.05), 0.3))
    np.testing.assert_allclose(found, turn.T @ own @ turn, 1e-7)


@pytest.mark.parametrize("inside", [10, 0])
def test_rayleighs_array_of_cylinders(inside):
    """Rayleigh's series (Phil. Mag. 34, 1892), with the term in f⁴ corrected to 0.3058."""
    x = (np.arange(192) + 0.5) / 192 - 0.5
    disc = np.hypot(*np.meshgrid(x, x)) < 0.35
    f = disc.mean()
    t = (1 + inside) / (1 - inside)
    series = 1 - 2 * f / (t + f - 0.3058 * f**4 / t)
    found = slg.effective_tensor(conductor(np.where(disc, inside, 1.0)))
    np.testing.assert_allclose(found, series * np.eye(2), 4e-3, 1e-8)


@pytest.mark.parametrize("weak", [0.02, pytest.param(0, marks=pytest.mark.mpi)])
@pytest.mark.parametrize(("make", "shape"), [(conductor, (12, 8)), (solid, (6, 4, 8))])
def test_shifting_a_periodic_cell_changes_nothing(make, shape, weak, either_way):
    values = speckled(shape, weak)
    shifted = np.roll(values, (1, 3, 2)[: len(shape)], range(len(shape)))
    first, second = (slg.effective_tensor(make(v, subdivisions=2)) for v in (values, shifted))
    assert np.abs(first - np.diag(first.diagonal())).max() > 1e-4
    np.testing.assert_allclose(first, second, 0, 2e-8 * first.max())


@pytest.mark.parametrize("boundary", ["periodic", "linear"])
@pytest.mark.parametrize("weak", [0.01, 0])
def test_the_two_ways_agree_on_an_uneven_grid(boundary, weak, monkeypatch, either_solver):
    problem = solid(speckled((7, 5, 6), weak), subdivisions=2)  # which splits some voxels
    found = {}
    for most in (0, 10**4):
        monkeypatch.setattr(effective, "worthwhile_iterations", lambda *_, most=most: most)
        result = effective.homogenize(problem, boundary)
        found[isinstance(result.cases, VoxelCases)] = result.tensor
    np.testing.assert_allclose(found[True], found[False], 0, 2e-8 * found[True].max())


def test_fourier_gives_way_to_the_fine_solver(monkeypatch):
    problem = conductor(speckled((24, 24), 0))
    expected = slg.effective_tensor(problem)
    monkeypatch.setattr(effective, "worthwhile_iterations", lambda *_: 6)
    result = effective.homogenize(problem, "periodic")
    assert not isinstance(result.cases, VoxelCases)
    np.testing.assert_allclose(result.tensor, expected, 0, 1e-8)


def test_linear_conditions_give_the_energy_of_a_dirichlet_problem(either_way):
    medium = field(speckled((12, 12), 0.01))
    grids = slg.TwoLevelMesh.from_field(medium, 3)
    held = slg.Problem(grids, medium, slg.Dirichlet(lambda x: True, lambda x: x[0] + 2 * x[1]))
    linear = slg.effective_tensor(held, boundary="linear")
    assert [1, 2] @ linear @ [1, 2] == pytest.approx(held.energy(held.solve_fine(0)), rel=1e-7)
    result = effective.homogenize(held, "periodic")
    reuss, voigt = result.bounds()
    np.testing.assert_allclose(voigt, medium.values.mean() * np.eye(2))
    np.testing.assert_allclose(reuss, np.eye(2) / (1 / medium.values).mean())
    assert (np.linalg.eigvalsh(np.diff([reuss, result.tensor, linear, voigt], axis=0)) > 0).all()


@pytest.mark.mpi
def test_loose_pieces_add_nothing_and_the_problems_conditions_do_not_count(either_way):
    values = np.zeros((12, 12))
    values[8:10] = 3  # a bar along y, which the Dirichlet side does not hold
    values[:2, 4:7] = values[4:6, :2] = values[4:6, -2:] = values[4, 5] = 5
    grids = slg.TwoLevelMesh.from_field(field(values), 3)
    found = slg.effective_tensor(slg.Problem(grids, field(values), slg.Dirichlet("xmin", 1), 0))
    np.testing.assert_allclose(found, [[0, 0], [0, 0.5]], 1e-7)
    body = slg.Problem.elasticity(grids, field(values), 0.3, slg.Dirichlet("xmin"), plane="stress")
    stiffness = slg.effective_tensor(body)
    np.testing.assert_allclose(stiffness, np.diag([0, 0.5, 0]), 1e-7)
    constants = engineering_constants(stiffness)
    assert constants["young"] == {"x": 0, "y": pytest.approx(0.5)}
    assert np.isnan(constants["poisson"]["xy"])


def test_holes_of_an_overlay_are_pores_and_higher_degrees_are_better():
    values = np.ones((6, 6))
    values[2:4, 2:4] = 0
    expected = slg.effective_tensor(conductor(values, 2))
    whole = unit_box("quadrilateral", 6)
    x = whole.geometry.x[:, :2]
    cells = whole.geometry.dofmaps[0]
    solid_cells = cells[np.abs(x[cells].mean(axis=1) - 0.5).max(axis=1) > 0.2]
    used, numbers = np.unique(solid_cells, return_inverse=True)
    grids = slg.TwoLevelMesh.overlay(from_arrays("quadrilateral", x[used], numbers))
    first, second = (slg.effective_tensor(slg.Problem(grids, 1, element_degree=p)) for p in (1, 2))
    np.testing.assert_allclose(first, expected, 1e-7)
    finest = slg.effective_tensor(conductor(values.repeat(16, 0).repeat(16, 1)))[0, 0]
    assert 0 < second[0, 0] - finest < (first[0, 0] - finest) / 3


def test_engineering_constants_of_an_isotropic_solid():
    constants = engineering_constants(isotropic(260, 0.3))
    assert constants["young"] == pytest.approx(dict.fromkeys("xyz", 260))
    assert constants["shear"] == pytest.approx(dict.fromkeys(["yz", "xz", "xy"], 100))
    assert constants["poisson"] == pytest.approx(dict.fromkeys(["yz", "xz", "xy"], 0.3))
    assert constants["bulk"] == pytest.approx(260 / 1.2)


@pytest.mark.mpi
def test_refusals():
    problem = slg.Problem(slg.TwoLevelMesh(distorted("triangle", 3), 2), 2)
    with pytest.raises(ValueError, match=r"sides do not match.*boundary='linear'"):
        slg.effective_tensor(problem)
    np.testing.assert_allclose(slg.effective_tensor(problem, boundary="linear"), 2 * np.eye(2))
    with pytest.raises(ValueError, match="'periodic' or 'linear'"):
        slg.effective_tensor(problem, boundary="mixed")
    with pytest.raises(ValueError, match="must be a Problem"):
        slg.effective_tensor(problem.grids)
    with pytest.raises(ValueError, match="two-point volumes"):
        slg.effective_tensor(slg.Problem.two_point(field(np.ones((4, 4)))))
    corner = from_arrays("triangle", np.array([[0.0, 0], [1, 0], [0, 1]]), [[0, 1, 2]])
    with pytest.raises(ValueError, match=r"needs a box.*xmax"):
        slg.effective_tensor(slg.Problem(slg.TwoLevelMesh(corner, 4), 1))
