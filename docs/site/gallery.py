"""The pictures of the demos and of the guides' cases. figures.py runs this."""

import os
import re
import runpy
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path

from PIL import Image

from dolfinx_slgfem.cli.main import main

ROOT = Path(__file__).resolve().parents[2]
WIDTH = 1100


def shrink(source: Path, target: Path) -> None:
    """A small palette keeps the repository small."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(
        target, optimize=True
    )


@contextmanager
def picture_of(name: str, wanted: str = "ensemble.png") -> Iterator[None]:
    """Work in a copy of the demos, and keep the `wanted` picture, or else the last by name."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for part in ("demos", "meshes"):
            shutil.copytree(ROOT / part, part, ignore=shutil.ignore_patterns("*results"))
        if data := os.environ.get("SLGFEM_TEST_DATA"):
            for link in ("spe_perm.dat", "demos/spe_perm.dat"):
                if not Path(link).exists():
                    Path(link).symlink_to(Path(ROOT, data, "spe10/spe_perm.dat.gz"))
        yield
        pictures = list(Path().glob(f"results/{wanted}")) or Path().glob("results/**/*.png")
        shrink(max(pictures), ROOT / f"docs/images/{name}.png")


def solve(case: str) -> None:
    if main(["solve", case, "--output", "results"]):
        sys.exit(f"{case} failed")


def picture_name(file: Path) -> str:
    return f"gallery/{file.stem}_{file.suffix[1:]}"


def demo(file: Path) -> None:
    with picture_of(picture_name(file)):
        if file.suffix == ".toml":
            return solve(str(file))
        sys.argv[1:] = []
        variables = runpy.run_path(str(file), run_name="__main__")
        if not any(Path().glob("results/**/*.png")):
            from dolfinx_slgfem.view import save_picture

            save_picture("results/demo.png", variables["space"], variables["space"].solve(1.0))


def guide(name: str, page: str) -> None:
    """The first case of a page."""
    case = re.findall(r"(?ms)^```toml\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"))[0]
    with picture_of(name, "solution.png"):
        Path("case.toml").write_text(case, "utf-8")
        solve("case.toml")


def headline() -> None:
    with picture_of("demo"):
        main(["demo"])


GALLERY = (ROOT / "docs/gallery.md").read_text("utf-8")
LINKED = map(Path, re.findall(r"\(\.\./(demos/.*?)\)", GALLERY))
PARTS = {
    "demo": headline,
    "pores": partial(guide, "pores", "guides/segmented-images.md"),
    "tensor": partial(guide, "tensor", "guides/effective-tensor.md"),
    "reservoir": partial(guide, "reservoir", "reference/deck-fields.md"),
    "faulted": partial(guide, "faulted", "guides/decks.md"),
} | {file.name: partial(demo, file) for file in LINKED if picture_name(file) in GALLERY}
