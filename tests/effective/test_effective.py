"""Effective conductivities and their bounds, against closed forms and independent code."""

import numpy as np
import pytest
from support.builders import CELL_TYPES
from support.hard_media import DROP, field, image, small_grids
from support.plain_fem import Plain

import dolfinx_slgfem as slg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_against_plain_dolfinx(cell_type, either_solver):
    grids, shape = small_grids(cell_type)
    medium = field(image("phases", shape, 1e9, 2) / 1e9)
    plain = Plain(slg.Problem(grids, medium, DROP), DROP)
    expected = plain.energy(plain.solve(plain.load(0)))
    assert slg.effective_conductivity(grids, medium)[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.mpi
def test_a_poor_space_is_corrected():
    grids = small_grids()[0]
    values = np.full((48, 48), 1e-9)
    values[:40, 20:24] = 1  # a pore with a dead end
    expected = slg.effective_conductivity(grids, field(values))
    assert 1e-9 < expected[0] < 1e-8
    found = slg.effective_conductivity(grids, field(values), oversampling=1, num_modes=2)
    np.testing.assert_allclose(found, expected, 1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("layers", [[1, 10, 3, 1e-9, 7], [1, 10, 0, 2, 7], [2e-15, 7e-15]], ids=str)
@pytest.mark.parametrize("rest", [(7,), (3, 4)], ids=["2D", "3D"])
def test_both_bounds_are_exact_for_a_laminate(layers, rest, either_solver):
    values = np.ones((*rest, 1)) * np.repeat(layers, 9)
    medium = slg.GridField(values, [(0, 3), (-1, 1), (0, 0.1)][: values.ndim])
    across = len(layers) / sum(1 / a for a in layers) if all(layers) else 0
    expected = [np.mean(layers)] * len(rest) + [across]
    np.testing.assert_allclose(slg.conductivity_bounds(medium), [expected] * 2, 1e-6)


@pytest.mark.parametrize("contrast", [3, 100, 1e8])
def test_the_bounds_enclose_the_checkerboard_and_narrow(contrast):
    medium = field(np.where(np.indices((4, 4)).sum(axis=0) % 2, contrast, 1.0))
    low, high = np.transpose([slg.conductivity_bounds(medium, refine=r)[:, 0] for r in (1, 3, 9)])
    assert (np.diff([*low, np.sqrt(contrast), *high[::-1]]) > 0).all()


@pytest.mark.mpi
def test_cells_that_touch_at_corners_conduct_in_one_bound_only():
    low, high = slg.conductivity_bounds(field(np.eye(12)))
    assert not low.any()
    assert high.all()


def test_a_full_tensor_by_duality():
    """In a square, the sides swap with A and A / det A. With det A = 1, x times y is then 1."""
    turn = np.random.default_rng(0).uniform(0, np.pi, (4, 4))
    v = np.stack([np.cos(turn), np.sin(turn)], axis=-1)
    medium = field(np.eye(2) / 2 + 1.5 * v[..., None] * v[..., None, :], 2)
    rough, better = (slg.conductivity_bounds(medium, refine=r) for r in (1, 8))
    assert rough[0].prod() < better[0].prod() < 1 < better[1].prod() < rough[1].prod()
    assert (better[1] / better[0] < 1.25).all()


def test_a_bent_grid_by_duality():
    r, angle = np.meshgrid(np.linspace(1, 2, 7), np.linspace(0, 1, 10), indexing="ij")
    nodes = np.stack([r * np.cos(angle), r * np.sin(angle)], axis=-1)
    low, high = slg.conductivity_bounds(slg.GridField(np.full((6, 9), 5.0), nodes=nodes), refine=2)
    assert (low <= high).all()
    np.testing.assert_allclose(low, high, 1e-2)
    volume = 1.5
    lengths = np.array([2 * np.sin(0.5), 3 * np.sin(0.5)])
    exact = 5 * np.array([1 / np.log(2), np.log(2)]) * lengths**2 / volume
    np.testing.assert_allclose(high, exact, 1e-2)


def read(name, change=None, **options):
    def medium(folder):
        found = slg.read_field(folder / name, **options)
        return found if change is None else slg.GridField(change(found.values), found.bounds)

    return medium


@pytest.mark.parametrize(
    ("medium", "axes", "expected"),
    [
        (read("decks/SPE1CASE1.DATA"), [0, 2], [[215, 112.35955]] * 2),
        (read("decks/SPE10_MODEL1_CP.DATA"), [0, -1], [[119.646, 2.85001], [131.768, 3.21327]]),
        (
            read("volumes/dunes_3facies.SGEMS", lambda facies: 10**facies),
            [0, 1],
            [[4.43831, 4.62010], [4.72249, 4.95119]],
        ),
        (read("images/default_2D.tiff", lambda grey: 1.0 * (grey != 85)), [0, 1], [[0, 0]] * 2),
        pytest.param(
            read("images/default_2D.tiff", lambda grey: 1.0 * (grey != 170)),
            [0, 1],
            [[0.372066, 0.360895], [0.377667, 0.365475]],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_public_data(medium, axes, expected, public_data):
    low, high = slg.conductivity_bounds(medium(public_data))[:, axes]
    np.testing.assert_allclose(low, expected[0], 1e-5)
    # A few cells are split to fill the coarse ones, which can only lower the upper bound.
    assert (high <= np.multiply(expected[1], 1 + 1e-5)).all()
    np.testing.assert_allclose(high, expected[1], 5e-3)


@pytest.mark.slow
def test_a_corner_point_grid(public_data):
    medium = slg.read_field(public_data / "decks/Simple20x20x5.grdecl", array="ACTNUM")
    rough, better = (slg.conductivity_bounds(medium, refine=r) for r in (1, 2))
    assert (0.5 * rough[1] < rough[0]).all()
    assert (rough[0] < better[1]).all()
    assert (better[0] < better[1]).all()
    assert (better[1] < rough[1]).all()
