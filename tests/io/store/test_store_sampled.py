"""Version 2 of the format: sampled spaces, voids and inner facets."""

import json
import shutil
import zlib

import h5py
import numpy as np
import pytest
from support.builders import SELF, WORLD
from support.saved_spaces import (
    FACETS,
    documented_lattice,
    rewrite,
    rough,
    sampled_space,
    settings,
    starts,
)

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core

POINTS = [(0.13, 0.71), (0.52, 0.08), (0.66, 0.47), (0.9, 0.9)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    space, path = sampled_space(SELF), tmp_path_factory.mktemp("sampled") / "space.h5"
    space.save(path)
    return space, path


@pytest.mark.mpi
def test_a_loaded_space_is_the_saved_one(common_path):
    whole, path = sampled_space(WORLD), common_path / "space.h5"
    for space in (whole, whole.truncated(2)):
        space.save(path)
        expected = space.responses([0, rough], POINTS)
        for loaded in (slg.load_space(path), slg.load_space(path, SELF)):
            np.testing.assert_allclose(loaded.responses([0, rough], POINTS), expected, 1e-9)
            np.testing.assert_array_equal(loaded.widths, space.widths)
            assert loaded.measured_error == space.measured_error
            assert core(loaded.problem).operator._solver is None  # no fine solve was needed
        assert np.isnan(expected[:, -1]).all()


def test_the_file_can_be_read_from_its_description(saved):
    space, path = saved
    with h5py.File(path) as file:
        arrays = {name: file[name][...] for name in starts(path)}
    samples = arrays["space/samples"]
    assert json.loads(bytes(arrays["settings"]))["samples"] == {
        "count": samples.shape[1],
        "error": 1e-2,
        "seed": 4,
        "measured_error": space.measured_error,
    }
    assert arrays["checksums/space/samples"].tolist() == list(map(zlib.crc32, samples))
    (hats, fine), cells = documented_lattice("quadrilateral", 2, 4), arrays["mesh/cells"]
    corners, probe = arrays["mesh/nodes"][cells], space.problem.probe
    voids = (fine.mean(axis=1) @ corners).min(axis=2) > 0.69
    np.testing.assert_array_equal(arrays["problem/coefficient"] == 0, voids)

    node = space.problem.grids.nearest_node((0.75, 0.75))
    mode, own = space.basis_function(node, 1), space.problem.solve_fine(0)
    for c, vertex in np.argwhere(cells == node):
        values = hats[:, vertex] * (arrays["space/weights"][node, :, 1] @ samples[c])
        live = np.isfinite(expected := probe(mode, x := hats @ corners[c]))
        np.testing.assert_allclose(values, np.nan_to_num(expected), 0, 1e-10)
        np.testing.assert_allclose(
            arrays["space/boundary_part"][c, live], probe(own, x)[live], 1e-3
        )

    sides = [list(map(int, facet)) for facet in FACETS["quadrilateral"]]
    surface = np.array(
        [
            cell[local]
            for cell in fine
            for local in sides
            if any(not np.delete(cell[local], side, 1).any() for side in sides)
        ]
    )
    inner = np.isclose((surface @ corners[:, None])[..., 0], 0.5).all(axis=2)
    np.testing.assert_array_equal(arrays["problem/inner_facets"], np.argwhere(inner))


def test_an_overwritten_bit_in_any_array_is_named(saved, tmp_path):
    for name, (start, size) in starts(saved[1]).items():
        if name.endswith(("samples", "weights", "boundary_part", "inner_facets")):
            data = bytearray(saved[1].read_bytes())
            data[start + size - 1] ^= 1
            (tmp_path / "space.h5").write_bytes(data)
            with pytest.raises(ValueError, match=f"/{name.removeprefix('checksums/')} does not"):
                slg.load_space(tmp_path / "space.h5")


def samples(**changes):
    return lambda old: settings(samples=json.loads(bytes(old))["samples"] | changes)(old)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("settings", samples(count=3), "/space/weights is <f8 of shape"),
        ("settings", samples(count=0), "/settings.samples.count"),
        ("settings", samples(error=2.0), "error must be"),
        ("settings", samples(measured_error=-1.0), "/settings.samples.measured_error"),
        ("settings", settings(samples=None), "local_solver must be"),
        ("settings", settings(tolerance=None), "tolerance must be"),
        ("space/weights", lambda old: old[..., 1:].copy(), "/space/weights is <f8 of shape"),
        ("problem/inner_facets", lambda old: old[::-1].copy(), "inner facets in order"),
        ("problem/inner_facets", lambda old: old + 99, "inner facets in order"),
        ("problem/inner_facets", lambda old: old[1:].copy(), "/problem/dirichlet is"),
    ],
)
def test_contradictions_with_good_checksums(saved, tmp_path, name, change, cause):
    rewrite(path := shutil.copy(saved[1], tmp_path), name, change)
    with pytest.raises(ValueError, match=cause):
        slg.load_space(path)
