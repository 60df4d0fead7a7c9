"""Draw the pictures of the tutorial and the guides from those pages' own code, and the gallery's.

Usage: python docs/site/figures.py [NAME ...], with the names in `PARTS`. By default all are drawn.
"""

import re
import sys
import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

import gallery
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import dolfinx_slgfem as slg
from dolfinx_slgfem.cli.study.plots import draw_curves
from dolfinx_slgfem.cli.study.sweep import sweep
from dolfinx_slgfem.cli.study.table import Point, Results

DOCS = Path(__file__).resolve().parents[1]
H = 100  # the tutorial's coarse cells, in metres
HALO = [withStroke(linewidth=3, foreground="white")]


def run_page(name: str, until: str | None = None) -> dict[str, Any]:
    """The variables after a page's Python blocks, up to the first that contains `until`."""
    variables: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block in re.findall(r"(?ms)^```python\n(.*?)^```", (DOCS / name).read_text("utf-8")):
            if until and until in block:
                break
            exec(block, variables)
    return variables


def panels(*titles: str, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size, layout="compressed")
    row = list(figure.subplots(1, len(titles), squeeze=False)[0])
    for axes, title in zip(row, titles, strict=True):
        axes.set(title=title, aspect="equal", xticks=[], yticks=[])
    return figure, row


def save(figure: Figure, name: str) -> None:
    figure.savefig(path := DOCS / "images" / f"{name}.png", dpi=110, bbox_inches="tight")
    gallery.shrink(path, path)


def on_grid(u: Any, factor: float = 1) -> tuple[NDArray[np.float64], ...]:
    """x, y and the values [iy, ix] of a function on a rectangle of equal cells."""
    points = u.function_space.tabulate_dof_coordinates()[:, :2].round(6)
    (x, ix), (y, iy) = (np.unique(axis, return_inverse=True) for axis in points.T)
    values = np.zeros((len(y), len(x)))
    values[iy, ix] = factor * u.x.array
    return x, y, values


def medium(axes: Axes, values: NDArray[np.float64], size: Any, **style: Any) -> Any:
    extent = (0, size[0], 0, size[1])
    return axes.imshow(values.T, origin="lower", extent=extent, norm=LogNorm(), **style)


def rule(axes: Axes, step: float, **style: Any) -> None:
    """The lines of a mesh, within the present limits."""
    (x0, x1), (y0, y1) = axes.get_xlim(), axes.get_ylim()
    axes.vlines(np.arange(x0, x1, step), y0, y1, **style)
    axes.hlines(np.arange(y0, y1, step), x0, x1, **style)


def square(axes: Axes, centre: Any, radius: float, colour: str) -> None:
    corner = np.subtract(centre, radius)
    axes.add_patch(
        Rectangle(corner, 2 * radius, 2 * radius, fill=False, ec=colour, lw=2.5, zorder=3)
    )


def around(centre: Any, radius: float) -> dict[str, Any]:
    return {f"{axis}lim": (c - radius, c + radius) for axis, c in zip("xy", centre, strict=True)}


def pressures(figure: Figure, row: list[Axes], *functions: Any) -> None:
    grids = [on_grid(u, 1e-6) for u in functions]
    low, high = min(g[2].min() for g in grids), max(g[2].max() for g in grids)
    levels = np.arange(np.floor(2 * low + 0.01), 2 * high + 0.99) / 2
    for axes, grid in zip(row, grids, strict=True):
        drawn = axes.contourf(*grid, levels=levels, extend="both")
    figure.colorbar(drawn, ax=row, label="pressure, MPa")


def the_problem(page: dict[str, Any]) -> None:
    figure, (whole, cell) = panels("The coarse mesh", "One coarse cell", size=(9, 3.2))
    whole.get_gridspec().set_width_ratios([1.5, 1])
    for axes in (whole, cell):
        drawn = medium(axes, page["mobility"], (1200, 800))
    rule(whole, H, color="white", lw=1)
    square(whole, (950, 550), H / 2, "red")
    cell.set(**around((950, 550), H / 2))
    rule(cell, H / 16, color="white", lw=0.5)
    figure.colorbar(drawn, label="A, m²/(Pa s)")
    save(figure, "tutorial/meshes")

    figure, row = panels("The fine solution", size=(6.5, 3.6))
    pressures(figure, row, page["fine"])
    save(figure, "tutorial/fine")


def the_space(page: dict[str, Any]) -> None:
    space, node = page["space"], page["node"]
    z = page["grids"].nodes[node]
    figure, (axes,) = panels("", size=(7, 4.6))
    medium(axes, page["mobility"], (1200, 800), cmap="gray", alpha=0.5)
    rule(axes, H, color="gray", lw=0.7)
    square(axes, z, H, "tab:red")
    square(axes, z, 3 * H, "tab:blue")
    axes.plot(*z, "ko")
    axes.annotate(
        "", (z[0] + H, z[1]), (z[0] + 3 * H, z[1]), arrowprops={"arrowstyle": "<->", "lw": 1.5}
    )
    for text, offset, colour in (
        ("node", (0, -45), "black"),
        ("star", (0, 115), "tab:red"),
        ("patch", (0, 315), "tab:blue"),
        ("rim", (340, -200), "tab:blue"),
        ("oversampling\n2 layers", (200, 20), "black"),
    ):
        axes.text(*z + offset, text, color=colour, ha="center", size=11, path_effects=HALO)
    save(figure, "tutorial/patch")

    chosen = (7, 20, 27)
    figure, row = panels(*(f"Snapshot {k}" for k in chosen), size=(9, 3.2))
    for axes, k in zip(row, chosen, strict=True):
        x, y, values = on_grid(page["snapshots"][k])
        axes.pcolormesh(x, y, values, shading="gouraud", cmap="RdBu_r", norm=CenteredNorm())
        axes.set(**around(z, 3 * H))
        rule(axes, H, color="gray", lw=0.5)
        iy, ix = np.unravel_index(np.abs(values).argmax(), values.shape)
        square(axes, (np.floor(np.array([x[ix], y[iy]]) / H) + 0.5) * H, H / 2, "black")
        axes.plot(*z, "ko")
    save(figure, "tutorial/snapshots")

    chosen, kept = (0, 2, 8), space.mode_counts[node]
    figure = Figure(figsize=(10, 2.7), layout="constrained")
    *row, spectrum = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.3])
    for axes, k in zip(row, chosen, strict=True):
        grid = on_grid(space.basis_function(node, k))
        axes.pcolormesh(*grid, shading="gouraud", cmap="RdBu_r", norm=CenteredNorm())
        axes.set(title=f"Mode {k}, on the star", aspect="equal", xticks=[], yticks=[])
        axes.set(**around(z, H))
        rule(axes, H, color="gray", lw=0.5)
    spectrum.semilogy(page["weights"], "o", ms=3, color="silver", label="left out")
    spectrum.semilogy(page["weights"][:kept], "o", ms=3, color="tab:red", label="kept")
    spectrum.axhline(1e-4, color="black", lw=1, label="tolerance")
    spectrum.set(xlabel="mode", ylabel="√λ")
    spectrum.legend(frameon=False, fontsize=9)
    save(figure, "tutorial/modes")


def the_solves(page: dict[str, Any]) -> None:
    figure, row = panels("pumped", "depleted", "recharged[1]", size=(10, 2.4))
    pressures(figure, row, page["pumped"], page["depleted"], page["recharged"][1])
    for axes in row[:2]:
        axes.plot(800, 300, "o", color="red", ms=4)
    save(figure, "tutorial/solves")

    nodes = page["grids"].nodes
    titles = f"The error: {page['error']:.1e}", f"The indicators: {page['estimate']:.1e}"
    figure, (left, right) = panels(*titles, size=(10, 2.9))
    x, y, values = on_grid(page["pumped"])
    values -= on_grid(page["problem"].solve_fine(page["well"]))[2]
    norm = CenteredNorm(halfrange=np.quantile(np.abs(values), 0.995))
    drawn = left.pcolormesh(x, y, values, shading="gouraud", cmap="RdBu_r", norm=norm)
    figure.colorbar(drawn, label="pressure, Pa", extend="both")
    figure.colorbar(right.scatter(*nodes.T, c=page["where"], s=150, marker="s", cmap="Reds"))
    save(figure, "tutorial/error")

    spectra = [[page[s].eigenvalues(z) for s in ("space", "changed")] for z in range(len(nodes))]
    anew = np.array([not np.array_equal(*pair) for pair in spectra])
    figure, (axes,) = panels(f"{anew.sum()} of {len(nodes)} nodes get new modes", size=(6, 4))
    medium(axes, page["mobility"], (1200, 800), cmap="gray", alpha=0.6)
    axes.plot(*nodes[anew].T, "o", color="tab:red", clip_on=False)
    axes.plot(*nodes[~anew].T, "o", color="white", mec="black", ms=4, clip_on=False)
    save(figure, "tutorial/updated")


def tutorial() -> None:
    before = run_page("tutorial.md", until="space.save(")
    the_problem(before)
    the_space(before)
    the_solves(run_page("tutorial.md"))


def open_rims() -> None:
    page = run_page("guides/open-rims.md")
    figure, row = panels("Coefficient", "Fine solver", "Zero rims", "Open rims", size=(10, 2.6))
    medium(row[0], page["values"], (1, 1), cmap="gray_r")
    solutions = [page["fine"], page["zero"].solve(1.0), page["opened"].solve(1.0)]
    levels = MaxNLocator(12).tick_values(0, page["fine"].x.array.max())
    for axes, u in zip(row[1:], solutions, strict=True):
        drawn = axes.contourf(*on_grid(u), levels=levels, extend="min")
    figure.colorbar(drawn, label="u")
    save(figure, "open-rims")


def convection_and_waves() -> None:
    page = run_page("guides/convection-and-waves.md")
    figure, (left, right) = panels("plume", "sound", size=(9, 3.6))
    figure.colorbar(left.pcolormesh(*on_grid(page["plume"]), shading="gouraud"))
    signed = {"shading": "gouraud", "cmap": "RdBu_r", "norm": CenteredNorm()}
    figure.colorbar(right.pcolormesh(*on_grid(page["sound"]), **signed))
    save(figure, "convection-and-waves")


def periodic() -> None:
    page = run_page("guides/effective-tensor.md")
    figure, (left, right) = panels("The layers", "The solution", size=(11, 2.2))
    x, y, values = on_grid(page["u"])
    for shift in (-1, 0, 1):
        left.imshow(page["layers"].values.T, origin="lower", extent=(shift, shift + 1, 0, 1))
        drawn = right.contourf(x + shift, y, values, levels=np.linspace(0, 0.3, 31), extend="both")
    for axes in (left, right):
        axes.set(xlim=(-1, 2), ylim=(0, 1))
        axes.vlines([0, 1], 0, 1, color="red")
    figure.colorbar(drawn, label="u")
    save(figure, "periodic")


def hard_media() -> dict[str, slg.Problem]:
    """Those of limits.md, by their names there."""
    rough = np.random.default_rng(0).uniform(1, 100, (128, 128))
    channels = rough.copy()
    channels[4:-4, 5::12] = 1e8
    wall = rough.copy()
    wall[67] = 1e-6
    noise = gaussian_filter(np.random.default_rng(0).standard_normal((24, 24, 24)), 1)
    phases = np.where(noise < np.quantile(noise, 0.2), 1e5, 1.0)

    def problem(values: Any, size: tuple[int, ...] = (1, 1), boundary: Any = None) -> slg.Problem:
        field = slg.GridField(values, [(0, length) for length in size])
        grids = slg.TwoLevelMesh.from_field(field, 16 if len(size) == 2 else 4)
        return slg.Problem(grids, field, boundary)

    return {
        "Random between 1 and 100": problem(rough),
        "100 times better along x": problem(np.stack([100 * rough, rough], axis=-1)),
        "Cells of 100 : 1": problem(rough, (100, 1)),
        "Long channels of 1e8": problem(channels),
        "A thin wall of 1e-6": problem(wall, boundary=[slg.Dirichlet("xmin")]),
        "Two phases in 3D, 1 and 1e5": problem(phases, (1, 1, 1)),
    }


def limits() -> None:
    """Print the rows of the table of hard media in limits.md."""
    for name, problem in hard_media().items():
        layers = 2 if problem.grids.nodes.shape[1] == 2 else 1
        spaces = [
            slg.build_space(problem, oversampling=layers, num_modes=20),
            slg.build_sampled_space(problem),
            *(slg.build_space(problem, rim="open", tolerance=t) for t in (1e-2, 2e-3, 1e-4)),
        ]
        fine = problem.solve_fine(1.0)
        errors = [f"{problem.relative_error(space.solve(1.0), fine):.1e}" for space in spaces]
        for k, space in enumerate(spaces):
            if space.rim == "open":
                errors[k] += f" ({space.mode_counts.mean():.1f})"
        print(f"| {' | '.join([name, *errors])} |")


def rims_study(problem: slg.Problem) -> Results:
    """Zero rims, open rims and samples with several counts of modes, as `slgfem study` has them."""
    layers = 2 if problem.grids.nodes.shape[1] == 2 else 1
    subdivisions = int(np.max(problem.grids.subdivisions))
    points = []
    for modes in (5, 10, 15, 20, 30, 40, 50):
        zero = Point("", subdivisions, "1", "slgfem", 0, layers, modes)
        sampled = replace(zero, method="sampled", oversampling=0, tolerance=1e-5)
        points += [zero, replace(zero, oversampling=1, rim="open"), sampled]
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "study.csv")
        return sweep(points, lambda _: (problem, {"1": 1.0}), table, problem.grids.coarse.comm)


def rims() -> None:
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, (name, problem) in zip(grid.flat, hard_media().items(), strict=True):
        draw_curves(axes, rims_study(problem), "num_modes")
        axes.get_legend().remove()
        axes.set_title(name)
        axes.label_outer()
    names = ["zero rims", "open rims", "samples"]
    figure.legend(grid[0, 0].lines, names, loc="outside upper center", ncols=3, frameon=False)
    save(figure, "rims")


PARTS = {
    "tutorial": tutorial,
    "open-rims": open_rims,
    "convection-and-waves": convection_and_waves,
    "periodic": periodic,
    "limits": limits,
    "rims": rims,
} | gallery.PARTS

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
