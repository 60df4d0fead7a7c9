"""Images, stacks of images and NumPy's files as fields."""

import io
import zipfile

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from dolfinx_slgfem import read_field

PICTURE = np.array([[0, 50, 100], [150, 200, 250]], dtype=np.uint8)
VALUES = np.array([[150, 0], [200, 50], [250, 100]])  # the picture's top is the largest y
STACK = np.stack([PICTURE + page for page in range(5)])


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA", "LA", "I;16"])
@pytest.mark.parametrize("suffix", ["png", "tiff"])
def test_grey_pictures_in_any_mode(tmp_path, mode, suffix):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(PICTURE).convert(mode).save(path)
    assert np.array_equal(read_field(path).values, VALUES)


@pytest.mark.parametrize("suffix", ["png", "tiff"])
def test_a_grey_palette_gives_greys_and_a_coloured_one_labels(tmp_path, suffix):
    image = Image.fromarray(PICTURE // 50).convert("P")
    image.putpalette(np.repeat(PICTURE.ravel(), 3).tolist())
    path = tmp_path / f"a.{suffix}"
    image.save(path)
    assert np.array_equal(read_field(path).values, VALUES)
    image.putpalette(list(range(18)))
    image.save(path)
    assert np.array_equal(read_field(path).values, VALUES // 50)


def write_pages(path):
    with tifffile.TiffWriter(path) as file:
        for page in STACK:
            file.write(page)


def write_with_pillow(path, **options):
    first, *others = map(Image.fromarray, STACK)
    first.save(path, save_all=True, append_images=others, **options)


WRITERS = {
    "one series": lambda path: tifffile.imwrite(path, STACK, photometric="minisblack"),
    "ImageJ": lambda path: tifffile.imwrite(path, STACK, imagej=True, metadata={"axes": "ZYX"}),
    "float": lambda path: tifffile.imwrite(
        path, STACK / 1, photometric="minisblack", byteorder=">"
    ),
    "a series a page": write_pages,
    "Pillow": write_with_pillow,
    "LZW": lambda path: write_with_pillow(path, compression="tiff_lzw"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_pages_are_z(tmp_path, writer):
    path = tmp_path / "a.tif"
    WRITERS[writer](path)
    assert np.array_equal(read_field(path).values, VALUES[..., None] + np.arange(5))
    field = read_field(path, layer=2, bounds=[(0, 6), (1, 2)])
    assert np.array_equal(field.values, VALUES + 1)
    assert field.bounds == ((0, 6), (1, 2))


@pytest.mark.parametrize("writer", WRITERS)
def test_a_truncated_stack_never_loses_pages_silently(tmp_path, writer):
    path = tmp_path / "a.tif"
    WRITERS[writer](path)
    data = path.read_bytes()
    for size in range(9, len(data), 23):
        path.write_bytes(data[:size])
        try:
            assert read_field(path).values.shape == (3, 2, 5)
        except ValueError as error:
            assert "truncated" in str(error)


def test_phases(tmp_path):
    path = tmp_path / "a.png"
    Image.fromarray(PICTURE // 100 * 100).save(path)
    field = read_field(path, phases={200: 3e-13, 0: 1, 100: 2, 7: 9})
    assert field.values.tolist() == [[2, 1], [3e-13, 1], [3e-13, 2]]
    field = read_field(path, phases={0: 1, 100: [2, 3], 200: [[4, 1], [1, 5]]})
    assert field.values[0].tolist() == [[[2, 0], [0, 3]], [[1, 0], [0, 1]]]
    with pytest.raises(ValueError, match="leaves out the grey values 0, 200"):
        read_field(path, phases={100: 1})


def test_what_is_not_one_grey_value_is_refused(tmp_path):
    Image.fromarray(np.dstack([PICTURE, PICTURE, PICTURE + 1])).save(tmp_path / "a.png")
    Image.fromarray(np.dstack([PICTURE, PICTURE])).save(tmp_path / "b.png")
    tifffile.imwrite(tmp_path / "c.tif", STACK[:2], imagej=True, metadata={"axes": "CYX"})
    (tmp_path / "d.png").write_bytes((tmp_path / "a.png").read_bytes()[:-20])
    causes = {"a.png": "colours", "b.png": "transparent", "c.tif": "channel", "d.png": "truncated"}
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            read_field(tmp_path / name)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_large_image_is_refused_by_its_header(tmp_path, monkeypatch, name):
    Image.new("L", (3000, 3000)).save(tmp_path / name, compression="tiff_adobe_deflate")
    monkeypatch.setattr("dolfinx_slgfem.runtime.memory.machine_memory", lambda: 10**8)
    with pytest.raises(ValueError, match=r"3000 x 3000.*GB of memory"):
        read_field(tmp_path / name)


@pytest.mark.parametrize(
    ("shape", "d"),
    [((4, 3), 2), ((4, 3, 2), 3), ((4, 3, 2, 2), 2), ((4, 3, 2, 3), 3), ((4, 3, 2, 3, 3), 3)],
)
def test_arrays_keep_their_axes(tmp_path, shape, d):
    values = np.random.default_rng(0).random(shape)
    np.save(tmp_path / "a.npy", values)
    field = read_field(tmp_path / "a.npy")
    assert np.array_equal(field.values, values)
    assert field.bounds == tuple((0, n) for n in shape[:d])


def test_shape_or_bounds_make_a_last_axis_a_tensor(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((4, 3, 2)))
    np.savez_compressed(tmp_path / "a.npz", k=np.ones((4, 3, 2)), bounds=[(1, 2), (3, 4)])
    assert read_field(tmp_path / "a.npy", shape=(4, 3)).bounds == ((0, 4), (0, 3))
    assert read_field(tmp_path / "a.npz").bounds == ((1, 2), (3, 4))


def test_a_thin_axis_leaves_a_full_tensor(tmp_path):
    np.save(tmp_path / "a.npy", np.broadcast_to(np.arange(9).reshape(3, 3), (4, 1, 2, 3, 3)))
    field = read_field(tmp_path / "a.npy", bounds=[(0, 1), (0, 2), (0, 3)])
    assert field.values[0, 0].tolist() == [[0, 2], [6, 8]]
    assert field.bounds == ((0, 1), (0, 3))


def test_bad_arrays(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}, {}]]))
    np.save(tmp_path / "nan.npy", [[1, 2], [np.nan, 4]])
    np.savez(tmp_path / "two.npz", a=np.ones((2, 2)), b=np.ones((2, 2)))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "nan.npy").read_bytes()[:-8])
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, header)
    (tmp_path / "huge.npy").write_bytes(stream.getvalue())
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
    causes = {
        "objects.npy": "real numbers",
        "nan.npy": r"index \[1, 0\] is nan",
        "two.npz": "arrays a, b",
        "cut.npy": "truncated",
        "huge.npy": "GB of memory",
        "book.xlsx": "as CSV",
    }
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
            read_field(tmp_path / name)


@pytest.mark.parametrize("compression", [None, "lzw", "zstd", "packbits"])
def test_an_inverted_mask_gives_its_stored_values(tmp_path, compression):
    path = tmp_path / "a.tif"
    options = {"compression": compression}
    negative = np.tile(257 * np.arange(255, -1, -1, dtype=np.uint16), (3, 1))
    for shown in ({"photometric": "miniswhite"}, {"colormap": negative}):
        tifffile.imwrite(path, PICTURE, **options, **shown)
        with pytest.warns(UserWarning, match="a.tif: .*inverted"):
            assert np.array_equal(read_field(path).values, VALUES)


def test_a_label_is_the_same_on_every_page(tmp_path):
    labels = np.array([[[0, 1]] * 2, [[1, 2]] * 2], np.uint8)
    colours = np.zeros((3, 256), "u2")
    colours[:, 1] = colours[0, 2] = 65535
    tifffile.imwrite(tmp_path / "a.tif", labels, colormap=colours)
    for k, page in enumerate(labels):
        image = Image.fromarray(page).convert("P")
        image.putpalette([0, 0, 0, 255, 255, 255, 255, 0, 0])
        image.save(tmp_path / f"{k}.png")
    for name in ("a.tif", "*.png"):
        assert np.array_equal(read_field(tmp_path / name).values, labels.T)


def test_tiffs_that_only_tifffile_reads_whole(tmp_path):
    path = tmp_path / "a.tif"
    colours = np.arange(768, dtype="u2").reshape(3, 256) * 85
    stack = {"imagej": True, "metadata": {"axes": "ZYX"}}
    tifffile.imwrite(path, STACK, truncate=True, colormap=colours, **stack)
    assert np.array_equal(read_field(path).values, VALUES[..., None] + np.arange(5))
    tifffile.imwrite(path, PICTURE / np.float32(4), compression="lzw", predictor=True)
    assert np.array_equal(read_field(path).values, VALUES / 4)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_turned_as_a_png_is(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(PICTURE).save(tmp_path / "a.png", exif=exif)
    tifffile.imwrite(tmp_path / "a.tif", PICTURE, extratags=[(274, "H", 1, orientation)])
    png, tiff = (read_field(tmp_path / name).values for name in ("a.png", "a.tif"))
    assert np.array_equal(png, tiff)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_a_png_keeps_16_bits(tmp_path, channels):
    pixels = np.dstack([PICTURE.astype(np.uint16) + 1000] * channels)
    if channels % 2 == 0:
        pixels[..., -1] = 65535
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
    assert np.array_equal(read_field(tmp_path / "a.png").values, VALUES + 1000)


def test_time_is_z_only_on_request(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK, imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(ValueError, match=r"time steps.*layer.*shape = \[3, 2, 5\]"):
        read_field(path)
    assert np.array_equal(read_field(path, layer=2).values, VALUES + 1)
    assert read_field(path, shape=[3, 2, 5]).values.shape == (3, 2, 5)


def test_voxels_keep_their_proportions(tmp_path):
    path = tmp_path / "a.tif"
    sides = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    for options in (
        {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "ZYX", "spacing": 5}},
        {"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeZ": 5, **sides}},
    ):
        tifffile.imwrite(path, STACK, photometric="minisblack", **options)
        assert read_field(path).bounds == ((0, 3), (0, 2), (0, 50))
    tifffile.imwrite(path, STACK, resolution=(300, 300), photometric="minisblack")
    assert read_field(path).bounds == ((0, 3), (0, 2), (0, 5))


def test_a_geotiff_has_bounds_and_missing_values(tmp_path):
    tags = [(33550, "d", 3, (2, 5, 0)), (33922, "d", 6, (0, 0, 0, 10, 30, 0)), (42113, "s", 0, "0")]
    tifffile.imwrite(tmp_path / "a.tif", PICTURE, extratags=tags)
    field = read_field(tmp_path / "a.tif")
    assert field.values.tolist() == np.ma.masked_equal(VALUES, 0).tolist()
    assert field.bounds == ((10, 16), (20, 30))


def test_ranges_of_grey(tmp_path):
    path = tmp_path / "a.png"
    Image.fromarray(PICTURE).save(path)
    field = read_field(path, phases={"0-50": 0, (51, 150): 2, range(151, 250): 3, 250: 4})
    assert field.values.tolist() == [[2, 0], [3, 0], [4, 2]]
    for phases, cause in (({"0-50": 1, "50-inf": 2}, "50 twice"), ({"9-1": 1}, "rising range")):
        with pytest.raises(ValueError, match=cause):
            read_field(path, phases=phases)


@pytest.mark.parametrize("name", ["a.pgw", "a.PGW", "a.pngw", "a.wld"])
def test_a_world_file_beside_a_png_is_refused_unless_bounds_are_given(tmp_path, name):
    Image.fromarray(PICTURE).save(tmp_path / "a.png")
    (tmp_path / name).write_text("10\n0\n0\n-10\n505\n215\n")
    with pytest.raises(ValueError, match=f"world file {name}"):
        read_field(tmp_path / "a.png")
    field = read_field(tmp_path / "a.png", bounds=[(500, 530), (200, 220)])
    assert np.array_equal(field.values, VALUES)
