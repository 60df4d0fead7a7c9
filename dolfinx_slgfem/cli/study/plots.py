"""A study's errors as curves, with their observed rates."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dolfinx_slgfem.cli.study.table import Point, Results, grouped

__all__ = ["AXES", "draw_curves", "study_figure"]

# What errors are plotted against, and the field of a point that decides it.
AXES = {
    "H": "subdivisions",
    "oversampling": "oversampling",
    "num_modes": "num_modes",
    "degree": "degree",
}
_TITLES = {
    "H": ("coarse size H", "order"),
    "oversampling": ("oversampling ℓ", "digits a layer"),
    "num_modes": ("modes a node, n", "digits a mode"),
    "degree": ("degree p", "digits a degree"),
}
_METHODS = {  # name and line
    "slgfem": ("SL-GFEM", "-"),
    "sampled": ("sampled", (0, (5, 1, 1, 1, 1, 1))),
    "slod": ("SLOD", "--"),
    "slod-collocation": ("SLOD by collocation", "-."),
    "lod": ("LOD", ":"),
}
_SYMBOLS = {
    "subdivisions": "H = {H:.3g}",
    "degree": "p = {degree}",
    "oversampling": "ℓ = {oversampling}",
    "num_modes": "n = {num_modes}",
}
_COLOURS = [*colormaps["tab20"].colors[::2], *colormaps["tab20"].colors[1::2]]  # type: ignore[attr-defined]


def study_figure(results: Results, against: str) -> Figure | None:
    """A panel for each source, or None if no curve has two points."""
    if all(len(curve) < 2 for curve in _curves(results, against)):
        return None
    panels = grouped(results, lambda point: point.source)
    curves = len(_curves(results, against)) / len(panels)
    figure = Figure((9, len(panels) * max(4.5, 0.2 * curves + 1)), layout="constrained")
    for row, (source, points) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(len(panels), 1, row)
        draw_curves(axes, {point: results[point] for point in points}, against)
        axes.set_title(f"source {source}", parse_math=False)
    return figure


def draw_curves(
    axes: Axes, results: Results, against: str, others: dict[Point, float] | None = None
) -> None:
    """Draw the errors `against` one of `AXES`, and as rings the `others` at the same points."""
    for k, curve in enumerate(_curves(results, against)):
        x = np.array([_row(point, results)[against] for point in curve])
        errors = np.array([results[point].error for point in curve], dtype=float)
        label = _label(curve[0], results, against)
        colour = _COLOURS[k % len(_COLOURS)]
        if len(curve) > 1 and curve[0].has_rate:
            run = np.log10(x) if against == "H" else -x
            label += f":  {np.polyfit(run, np.log10(errors), 1)[0]:.2f}"
        line = _METHODS[curve[0].method][1]
        marker = "s" if curve[0].rim == "open" else "o"
        axes.plot(
            x, errors, linestyle=line, marker=marker, markersize=3.5, color=colour, label=label
        )
        if others:
            theirs = [others.get(point, np.nan) for point in curve]
            axes.plot(x, theirs, "o", markersize=9, color=colour, fillstyle="none")
    if against == "H":
        axes.set_xscale("log")
    ticks = sorted({_row(p, results)[against] for p in results if _has(p, AXES[against])})
    axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set(xlabel=_TITLES[against][0], ylabel="relative energy error", yscale="log")
    axes.grid(alpha=0.3)
    if axes.lines:
        title = f"fitted slope: {_TITLES[against][1]}"
        axes.legend(title=title, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def _row(point: Point, results: Results) -> dict[str, Any]:
    return vars(point) | vars(results[point])


def _has(point: Point, field: str) -> bool:
    """Whether the point's method has this parameter."""
    if point.method == "sampled" and field == "oversampling":
        return False
    return getattr(point, field) is not None


def _curves(results: Results, against: str) -> list[list[Point]]:
    """The points that have an error and differ in `against` alone, in its order."""
    field = AXES[against]
    usable = (p for p in results if results[p].error and _has(p, field))
    ordered = sorted(usable, key=lambda point: getattr(point, field))
    curves = grouped(ordered, lambda point: point.without(field))
    return sorted(curves.values(), key=lambda curve: _order(curve[0]))


def _order(point: Point) -> tuple[Any, ...]:
    rest = point.degree, point.oversampling, point.num_modes or 0, -point.subdivisions
    return list(_METHODS).index(point.method), point.rim == "open", *rest


def _label(point: Point, results: Results, against: str) -> str:
    """The method, and the parameters in which the curves differ."""
    parts = [str(_METHODS[point.method][0])]
    if point.method == "sampled":
        parts[0] += f" to {point.tolerance:g}"
    if point.method == "slgfem" and any(other.rim == "open" for other in results):
        parts.append(f"{point.rim} rims")
    for field, text in _SYMBOLS.items():
        varies = len({getattr(other, field) for other in results}) > 1
        if varies and field != AXES[against] and _has(point, field):
            parts.append(text.format(**_row(point, results)))
    return ", ".join(parts)
