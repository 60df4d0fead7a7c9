"""Decks: inactive cells, factors on the flow, and uneven grids."""

from itertools import pairwise

import numpy as np
import pytest
from support.deck_writing import corner_points, dimens, dome, keyword, lattice, zcorn

from dolfinx_slgfem import TwoLevelMesh, effective_conductivity, read_field

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SHAPE = (4, 3, 3)
K = np.random.default_rng(0).uniform(1, 100, SHAPE)
BOXES = "DX\n36*10 /\nDY\n36*10 /\nDZ\n36*2 /\n"


@pytest.fixture
def read(tmp_path):
    def read(text, k=K, **options):
        (tmp_path / "a.DATA").write_text(dimens(k.shape) + keyword("PERMX", k) + text)
        return read_field(tmp_path / "a.DATA", **options)

    return read


def unless(cell, value, others=1):
    array = np.full(SHAPE, float(others))
    array[cell] = value
    return array


@pytest.mark.parametrize(
    "text",
    [
        *(keyword(name, unless((1, 2, 0), 0)) for name in ("ACTNUM", "PORO", "NTG", "MULTPV")),
        "EDIT\nEQUALS\nPORV 0 2 2 3 3 1 1 /\n/",
        keyword("PORO", unless((1, 2, 0), 0.09, 0.2)) + "MINPV\n20 /",
        keyword("PORO", unless((1, 2, 0), 0.1, 0.2)) + "FIELD\nMINPV\n3.6 /",  # 20 ft³ are 3.56 rb
        keyword("ACTNUM", unless((1, 2, 0), 0))
        + "BOX\n2 2 3 3 1 1 /\nPERMX\nNaN /\nDX\n-999 /\nNTG\n***** /\nMULTX\n0 /\nDZ\n0 /",
    ],
)
def test_an_inactive_cell_is_zero(read, text):
    field = read(BOXES + text)
    assert np.array_equal(field.values, K * unless((1, 2, 0), 0))
    assert (field.bounds, field.nodes) == (((0, 40), (0, 30), (0, 6)), None)


def test_net_to_gross_acts_along_the_layers(read):
    assert np.array_equal(read("NTG\n36*0.5 /").values, K[..., None] * [0.5, 0.5, 1])
    assert np.array_equal(read("NTG\n36*0.5 /", layer=2).values, K[..., 1] / 2)


@pytest.mark.parametrize("axis", range(3))
def test_multipliers_give_each_row_the_resistance_of_a_simulator(read, axis):
    plus, minus, edit = np.random.default_rng(1).uniform(0.01, 3, (3, *SHAPE))
    x = "XYZ"[axis]
    text = keyword(f"MULT{x}", plus) + keyword(f"MULT{x}-", minus) + "EDIT\n"
    values = read(text + keyword(f"MULT{x}", edit) + f"MULTIPLY\nTRAN{x} 2 /\n/").values
    half, plus, minus, edit = (np.moveaxis(a, axis, 0) for a in (0.5 / K, plus, minus, edit))
    faces = (half[:-1] + half[1:]) / (2 * plus[:-1] * edit[:-1] * minus[1:])
    assert np.allclose((1 / values[..., axis]).sum(axis), half[0] + faces.sum(0) + half[-1])
    assert np.array_equal(values[..., axis - 1], K)


def test_a_named_fault_is_a_multiplier(read):
    faults = "FAULTS\nF1 2 2 1 2 1 3 I /\nF2 3 3 3 3 1 3 X- /\nG 1 4 1 1 1 3 Y /\n/\n"
    named = read(faults + "MULTFLT\nF1 0.5 /\n'F*' 0.1 /\n/\n")
    assert np.array_equal(named.values, read(keyword("MULTX", unless(1, 0.1))).values)


def conductivity(field):
    return effective_conductivity(TwoLevelMesh.from_field(field), field, fine=True)


@pytest.mark.parametrize("columns", [(2, 4, 6), (6, 4, 2), (2, 5, 3)])
def test_a_closed_fault_that_bends_does_not_leak(read, columns):
    faults = "".join(f"F {i} {i} {3 * n + 1} {3 * n + 3} 1 1 X /\n" for n, i in enumerate(columns))
    for n, (i, j) in enumerate(pairwise(columns), 1):
        faults += f"F {min(i, j) + 1} {max(i, j)} {3 * n} {3 * n} 1 1 Y /\n"
    with pytest.warns(UserWarning, match="is 0 in"), pytest.warns(UserWarning, match="bends at"):
        field = read(f"FAULTS\n{faults}/\nMULTFLT\nF 0 /\n/", np.ones((8, 9, 1)))
    across, along = conductivity(field)
    assert across < 1e-7 < 0.3 < along


@pytest.mark.parametrize(
    ("name", "expected"),
    [("SPE1CASE1.DATA", [215, 215, 112.35955]), ("SPE10_MODEL1_CP.DATA", [131.768, 3.21327])],
)
def test_public_decks_conduct_as_other_codes_say(public_data, name, expected):
    assert np.allclose(conductivity(read_field(public_data / "decks" / name)), expected, rtol=1e-5)


def test_public_corner_point_grids(public_data):
    field = read_field(public_data / "decks" / "Simple20x20x5.grdecl", array="ACTNUM")
    assert field.nodes.shape == (21, 21, 6, 3)
    assert np.allclose(field.nodes[:2, 0, 0, 2], [0.025, 0.014288])
    with pytest.raises(ValueError, match=r"fault.* cell \(5, 1, 1\)"):
        read_field(public_data / "decks" / "Simple10x10x3_Fault.grdecl")


@pytest.mark.parametrize("text", ["COPY\nPERMX PERMY /\n/\nPERMZ\n36*0 /", "MULTZ\n36*0 /"])
def test_a_closed_direction_gets_a_floor(read, text):
    with pytest.warns(UserWarning, match=r"PERMZ or .* MULTZ is 0 in cell \(1, 1, 1\) and 35"):
        values = read(BOXES + text).values
    assert np.allclose(values / K[..., None], [1, 1, 1e-9 * (2 / 10) ** 2], rtol=1e-12, atol=0)
    assert np.array_equal(read(BOXES + text, layer=1).values.reshape(4, 3, -1)[..., -1], K[..., 0])


def test_a_thin_field_is_weighted_by_its_thickness(read):
    h = np.array([1.0, 1, 9, 9])[:, None, None] * np.ones((4, 3, 1))
    field = read("DXV\n4*1 /\nDYV\n3*1 /\n" + keyword("DZ", h), K[..., :1])
    assert np.allclose(field.values, (K[..., :1] * h)[..., 0] / 5)
    section = read("DXV\n4*1 /\nDZV\n3*1 /\n" + keyword("DY", h), K[:, :1])
    assert np.allclose(section.values, K[:, 0] * h[..., 0] / 5)


def test_sizes_may_vary_and_layers_dip(read):
    sizes = "DXV\n1 2 3 4 /\nDY\n4*5 4*6 4*7 /\nDZ\n12*1 12*2 /\n"
    nodes = lattice([0, 1, 3, 6, 10], [0, 5, 11, 18], [0, 1, 3, 5])
    assert np.array_equal(read(sizes).nodes, nodes)
    assert np.array_equal(read(sizes, layer=2).nodes, nodes[:, :, 0, :2])
    # The slope goes on through a column that is inactive, whatever its TOPS.
    nodes = lattice(np.arange(5) * 10, np.arange(4) * 10, np.arange(4) * 2)
    nodes[..., 2] += 0.5 * nodes[..., 0]
    tops = 1000 + 5.0 * np.indices(SHAPE[:2])[0]
    assert np.allclose(read(BOXES + keyword("TOPS", tops)).nodes, nodes)
    tops[0, 0] = -999
    text = BOXES + keyword("TOPS", tops) + keyword("ACTNUM", unless((0, 0), 0))
    assert np.allclose(read(text).nodes, nodes)
    assert np.allclose(read(BOXES + keyword("DEPTHZ", nodes[..., 0, 2] + 9)).nodes, nodes)
    with pytest.warns(UserWarning, match="view from above"):
        assert read(text, layer=1).bounds == ((0, 40), (0, 30))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("TOPS\n" + "2*0 2*30 " * 3 + "/", r"TOPS has steps .* cell \(2, 1, 1\).* faults"),
        (keyword("DZ", unless(0, 9)), r"DZ jumps .* cell \(1, 1, 1\)"),
    ],
)
def test_smoothing_that_matters_is_warned_of(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(BOXES + text)


@pytest.mark.parametrize("signs", [(1, 1, 1), (1, -1, 1), (-1, 1, -1)])
def test_corner_points_become_nodes(read, signs):
    nodes = dome(SHAPE) * signs
    field = read(corner_points(nodes))
    assert np.allclose(field.nodes, nodes, rtol=1e-14)
    assert np.array_equal(field.values, K)


def test_corner_points_of_a_box_become_bounds(read):
    text = corner_points(lattice([5, 7, 9, 11, 13], [30, 20, 10, 0], [100, 101, 102, 103]))
    field = read(text)
    assert (field.bounds, field.nodes) == (((5, 13), (0, 30), (100, 103)), None)
    assert np.array_equal(field.values, K[:, ::-1])
    assert np.array_equal(read(text, layer=3).values, K[:, ::-1, 2])


def test_a_section_is_unrolled(read):
    nodes = lattice([0, 1, 3, 6, 10], [-1, 1], [0, 1, 2, 4])
    turn = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    field = read(corner_points(nodes @ turn), K[:, :1])
    assert np.allclose(field.nodes, nodes[:, 0, :, ::2])
    assert np.array_equal(field.values, K[:, 0])


def test_faults_and_pinched_cells_are_named_and_the_advice_works(read):
    nodes = dome(SHAPE)
    depths = zcorn(nodes)
    depths[6:] += 3
    with pytest.raises(ValueError, match=r"fault.* cell \(3, 1, 1\)"):
        read(corner_points(nodes, depths))
    field = read(corner_points(nodes, depths) + keyword("ACTNUM", unless(3, 0)))
    assert np.allclose(field.nodes[:4], nodes[:4], rtol=1e-14)
    nodes[4, 3, 2] = nodes[4, 3, 1]
    with pytest.raises(ValueError, match=r"pinched cell \(4, 3, 2\) cannot"):
        read(corner_points(nodes))
    assert read(corner_points(nodes) + keyword("ACTNUM", unless((3, 2, 1), 0))).values[3, 2, 1] == 0
    with pytest.raises(ValueError, match=r"DZ is 0 in the pinched cell \(2, 1, 3\)"):
        read(BOXES + keyword("DZ", unless((1, 0, 2), 0)))
    nodes = dome(SHAPE)
    nodes[1, 0, :, 0] += 30
    with pytest.raises(ValueError, match=r"cell \(2, 1, 1\) .*folded"):
        read(corner_points(nodes))


def test_a_layer_of_no_thickness_is_a_barrier_unless_pinch_bridges_it(read):
    nodes = lattice(range(5), range(4), [0, 1, 1, 2])
    text = corner_points(nodes) + keyword("ACTNUM", unless(np.s_[..., 1], 0))
    assert np.allclose(read(text).nodes, nodes, atol=2e-4)
    with pytest.raises(ValueError, match=r"PINCH joins .* cell \(1, 1, 2\)"):
        read(text + "PINCH\n/")
    assert read(BOXES + keyword("ACTNUM", unless(np.s_[..., 1], 0)) + "PINCH\n/").nodes is None


@pytest.mark.parametrize("junk", [0, -999, np.nan])
@pytest.mark.parametrize("seed", range(4))
def test_inactive_cells_need_no_geometry(read, seed, junk):
    shape, rng = (7, 6, 5), np.random.default_rng(seed)
    nodes, active = dome(shape, seed), rng.random(shape) < 0.5
    active[:2] = False
    depths = np.where(active.repeat(2, 0).repeat(2, 1).repeat(2, 2), zcorn(nodes), junk)
    pillars = nodes.copy()
    pillars[:2] = junk
    field = read(corner_points(pillars, depths) + keyword("ACTNUM", active * 1), np.ones(shape))
    assert np.array_equal(field.values, active)
    for i, j, k in np.argwhere(active):
        cell = np.s_[i : i + 2, j : j + 2, k : k + 2]
        assert np.allclose(field.nodes[cell], nodes[cell], rtol=1e-14)
