"""Files that other people made. The counts and values are those in the files' own text."""

import gzip

import numpy as np
import pytest

from dolfinx_slgfem import TwoLevelMesh, read_field, read_mesh


@pytest.mark.filterwarnings("ignore:.*(straightened|split into triangles)")
@pytest.mark.parametrize(
    ("name", "cells", "facet_tags"),
    [
        ("annulus", 98, {7, 8}),
        ("beams", 851, {1}),
        ("broken_rogue_point", 4, set()),
        ("circle_in_square", 232, {1, 2}),
        ("cube", 8, set()),
        ("cylinder_stokes", 293, set()),
        ("mixedtriquad", 16 + 2 * 36, {2}),
        ("quadratic_tri", 119, set()),
        ("square_binary", 2, {1, 2, 3, 4}),
        ("stokes-control", 746, {1, 2, 3, 4, 5}),
        ("t1", 774, {2}),
        ("unitsquare_unstructured_quadrilaterals", 640, set()),
    ],
)
def test_meshes(public_data, name, cells, facet_tags):
    grids = TwoLevelMesh(read_mesh(public_data / "meshes" / f"{name}.msh"), 2)
    d = grids.fine.topology.dim
    assert grids.fine.topology.index_map(d).size_global == cells * 2**d
    assert set(getattr(grids.facet_tags, "values", [])) == facet_tags


def test_spe10_model_2(public_data):
    field = read_field(path := public_data / "spe10" / "spe_perm.dat.gz")
    listed = np.loadtxt(gzip.decompress(path.read_bytes()).splitlines())
    assert np.array_equal(field.values, listed.reshape(3, 85, 220, 60).T)
    assert field.bounds == ((0, 1200), (0, 2200), (0, 170))


def test_decks(public_data):
    deck = read_field(public_data / "spe10" / "Cart2D.DATA")
    assert (deck.values.shape[:2], deck.bounds) == ((50, 50), ((0, 1000), (0, 1000)))
    assert (deck.values == 300).all()
    path = public_data / "spe10" / "PERM_SPE10MODEL1.INC"
    listed = np.array(path.read_text().partition("PERMX")[2].split()[:2000], dtype=float)
    field = read_field(path, shape=(100, 1, 20))
    assert np.array_equal(field.values[..., 0], listed.reshape(20, 100).T)


def test_images(public_data):
    picture = read_field(public_data / "images" / "default_2D.tiff").values
    stack = read_field(public_data / "images" / "seg_stack.tiff").values
    assert (picture.shape, np.unique(picture).tolist()) == ((518, 518), [85, 170, 255])
    assert (stack.shape, np.unique(stack).tolist()) == ((100,) * 3, [0, 127, 254])


def test_a_training_image(public_data):
    path = public_data / "volumes" / "dunes_3facies.SGEMS"
    listed = np.loadtxt(path, skiprows=3)
    assert np.array_equal(read_field(path).values, listed.reshape(114, 114).T)
