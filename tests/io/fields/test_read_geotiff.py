"""GeoTIFF files as rasterio writes them, and the TIFF files of microscopes."""

import gzip

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine

from dolfinx_slgfem import read_field

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]

ROWS = np.arange(1, 13, dtype=np.uint8).reshape(3, 4)
VALUES = ROWS[::-1].T
NORTH_UP = Affine(2, 0, 10, 0, -5, 35)
BOUNDS = ((10, 18), (20, 35))
TAGS = [(33550, "d", 3, (2, 5, 0)), (33922, "d", 6, (0, 0, 0, 10, 35, 0))]
STACK = np.stack([ROWS + 20 * page for page in range(5)])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a map #1!.tif"


def create(path, bands=ROWS[None], **options):
    options = {"transform": NORTH_UP, "crs": "EPSG:32632"} | options
    dataset = rasterio.open(path, "w", "GTiff", 4, 3, len(bands), dtype=bands.dtype, **options)
    dataset.write(bands)
    return dataset


@pytest.mark.parametrize(
    ("rows", "transform"),
    [
        (ROWS, NORTH_UP),
        (ROWS[::-1], Affine(2, 0, 10, 0, 5, 20)),
        (ROWS[:, ::-1], Affine(-2, 0, 18, 0, -5, 35)),
    ],
    ids=["north up", "south up", "from the east"],
)
@pytest.mark.parametrize("pixel", ["Area", "Point"])
def test_rows_in_any_direction(path, rows, transform, pixel):
    with create(path, rows[None], transform=transform) as dataset:
        dataset.update_tags(AREA_OR_POINT=pixel)
    field = read_field(path)
    assert np.array_equal(field.values, VALUES)
    assert field.bounds == BOUNDS
    assert np.array_equal(read_field(path, voxel_size=1).values, VALUES)


def test_a_negative_scale_starts_in_the_south(path):
    tags = [(33550, "d", 3, (2, -5, 0)), (33922, "d", 6, (0, 0, 0, 10, 20, 0))]
    tifffile.imwrite(path, ROWS[::-1], extratags=tags)
    field = read_field(path)
    assert np.array_equal(field.values, VALUES)
    assert field.bounds == BOUNDS


@pytest.mark.parametrize("angle", [20, 90, 160])
def test_each_cell_of_a_turned_map_is_where_rasterio_samples_it(path, angle):
    cosine = np.cos(np.radians(angle))
    sine = np.sin(np.radians(angle))
    create(path, transform=Affine(2 * cosine, 5 * sine, 10, 2 * sine, -5 * cosine, 35)).close()
    field = read_field(path)
    nodes = field.nodes
    if angle == 90:
        assert nodes is None
        lines = [np.linspace(*ends, n + 1) for ends, n in zip(field.bounds, (3, 4), strict=True)]
        nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    with rasterio.open(path) as dataset:
        for weight in (0.02, 0.98):
            points = weight * nodes[:-1, :-1] + (1 - weight) * nodes[1:, 1:]
            sampled = list(dataset.sample(points.reshape(-1, 2)))
            assert np.array_equal(np.ravel(sampled), field.values.ravel())
    if angle != 90:
        assert np.array_equal(read_field(path, voxel_size=1).values, VALUES)


def test_scale_and_offset_spare_the_missing_cells(path):
    with create(path, nodata=5) as dataset:
        dataset.scales = [0.5]
        dataset.offsets = [3]
    expected = (0.5 * np.ma.masked_equal(VALUES, 5) + 3).tolist()
    assert read_field(path).values.tolist() == expected
    packed = path.with_suffix(".gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    assert read_field(packed).values.tolist() == expected


@pytest.mark.parametrize("kind", ["inside", "beside", "alpha"])
def test_masks_and_overviews_are_no_slices(path, kind):
    mask = np.where(ROWS == 5, 0, 255).astype(np.uint8)
    if kind == "alpha":
        create(path, np.stack([ROWS, mask]), alpha="yes").close()
    else:
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "inside"), create(path) as dataset:
            dataset.write_mask(mask)
            dataset.build_overviews([2])
    field = read_field(path)
    assert field.values.tolist() == np.ma.masked_equal(VALUES, 5).tolist()
    assert field.bounds == BOUNDS


@pytest.mark.parametrize(
    ("stored", "mark"),
    [
        (np.finfo("f4").min, "-3.39999999999999996e+38"),
        (np.finfo("f4").min, "-1.7976931348623157e+308"),
        (-9999.9, "-9999.9"),
        (np.nan, "nan"),
        (np.nan, "-9999"),
    ],
)
def test_a_rounded_mark_of_missing_cells(path, stored, mark):
    rows = np.where(ROWS == 5, stored, ROWS).astype("f4")
    tifffile.imwrite(path, rows, extratags=[*TAGS, (42113, "s", 0, mark)])
    assert read_field(path).values.tolist() == np.ma.masked_equal(VALUES, 5).tolist()


@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_a_band_is_chosen_as_a_layer(path, interleave):
    with create(path, np.stack([ROWS, 0 * ROWS + 7]), interleave=interleave) as dataset:
        dataset.scales = [1, 2]
    with pytest.raises(ValueError, match=r"bands.*layer.*shape = \[4, 3, 2\]"):
        read_field(path)
    assert np.array_equal(read_field(path, layer=1).values, VALUES)
    field = read_field(path, layer=2)
    assert (field.values == 14).all()
    assert field.bounds == BOUNDS


def test_a_world_file_places_a_plain_tiff(path):
    tifffile.imwrite(path, ROWS)
    path.with_suffix(".tfw").write_text("2\n0\n0\n-5\n11\n32.5\n")
    assert read_field(path).bounds == BOUNDS


def test_places_that_are_no_lengths(path):
    create(path, crs="EPSG:4326").close()
    with pytest.warns(UserWarning, match="degrees.*voxel_size"):
        assert read_field(path).bounds == BOUNDS
    assert read_field(path, voxel_size=1).bounds == ((0, 4), (0, 3))
    points = [GroundControlPoint(r, c, 10 + c, 9 - r) for r, c in [(0, 0), (0, 4), (3, 0)]]
    create(path, transform=None, gcps=points).close()
    with pytest.raises(ValueError, match="control points"):
        read_field(path)
    assert np.array_equal(read_field(path, voxel_size=1).values, VALUES)


def test_maps_as_slices(tmp_path):
    for number, mark in enumerate((5, 6)):
        create(tmp_path / f"{number}.tif", nodata=mark).close()
    with pytest.warns(UserWarning, match="no thickness"):
        field = read_field(tmp_path)
    assert field.bounds == (*BOUNDS, (0, 4))
    assert np.array_equal(field.values.mask, VALUES[..., None] == [5, 6])
    create(tmp_path / "1.tif", transform=Affine(2, 0, 18, 0, -5, 35)).close()
    with pytest.raises(ValueError, match="elsewhere on the map than 0"):
        read_field(tmp_path)


def write_imagej(path, resolution, stack=STACK, **description):
    metadata = {"axes": "ZYX"[-stack.ndim :], **description}
    tifffile.imwrite(path, stack, imagej=True, resolution=(resolution,) * 2, metadata=metadata)


@pytest.mark.parametrize(
    ("resolution", "description", "depth"),
    [
        (100, {"unit": "inch"}, 1),
        (100, {"unit": "inch", "spacing": 0.03}, 3),
        (2, {"unit": "micron"}, 2),
        (0.01, {"unit": "nm", "zunit": "\\u00B5m", "spacing": 0.4}, 4),
    ],
)
def test_the_depth_of_imagejs_voxels(path, resolution, description, depth):
    write_imagej(path, resolution, **description)
    assert np.allclose(read_field(path).bounds, [(0, 4), (0, 3), (0, 5 * depth)])


def test_a_depth_that_was_likely_never_set(path):
    write_imagej(path, 500, unit="mm")
    with pytest.warns(UserWarning, match="0.002 mm wide.*voxel_size"):
        read_field(path)
    assert read_field(path, layer=1).bounds == ((0, 4), (0, 3))
    assert read_field(path, voxel_size=1).bounds == ((0, 4), (0, 3), (0, 5))


def test_single_images_of_imagej_have_no_depth(tmp_path):
    for number, page in enumerate(STACK):
        write_imagej(tmp_path / f"{number}.tif", 4, page, unit="micron")
    assert read_field(tmp_path).bounds == ((0, 4), (0, 3), (0, 5))


def test_imagejs_calibration(path):
    write_imagej(path, 1, ROWS.astype("u2") + 32760, cf=0, c0=-32768.0, c1=1.0, vunit="Gray Value")
    assert np.array_equal(read_field(path).values, VALUES - 8.0)
    write_imagej(path, 1, ROWS, cf=4, c0=1.0, c1=1.0)
    with pytest.raises(ValueError, match="calibration function 4"):
        read_field(path)


def test_units_of_ome(path):
    sides = {"PhysicalSizeX": 500, "PhysicalSizeY": 500, "PhysicalSizeZ": 2}
    units = {"PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "nm"}
    tifffile.imwrite(path, STACK, ome=True, photometric=1, metadata={"axes": "ZYX"} | sides | units)
    assert np.allclose(read_field(path).bounds, [(0, 4), (0, 3), (0, 20)])


def test_a_png_keeps_the_proportions_of_its_pixels(tmp_path):
    Image.fromarray(ROWS).save(tmp_path / "a.png", dpi=(254, 127))
    assert np.allclose(read_field(tmp_path / "a.png").bounds, [(0, 4), (0, 6)])


def test_sound_images_that_are_not_read_are_not_called_damaged(path, monkeypatch):
    tifffile.imwrite(path, ROWS)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["Compression"].overwrite(32809)
    with pytest.raises(ValueError, match="compression THUNDERSCAN is not read"):
        read_field(path)
    Image.fromarray(ROWS).save(path, "png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 4)
    with pytest.raises(ValueError, match="more pixels than Pillow opens"):
        read_field(path)
