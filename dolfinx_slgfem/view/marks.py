"""What every picture of a node marks: its patch, its star, and the cut in its spectrum."""

from typing import NamedTuple

import numpy as np
import pyvista as pv
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dolfinx_slgfem.public.space import Space

__all__ = ["NODE_COLOUR", "PATCH_COLOUR", "STAR_COLOUR", "Mark", "Spectrum"]

NODE_COLOUR = "#ff0000"
PATCH_COLOUR = "#c4009b"
STAR_COLOUR = "#e03c00"


class Mark(NamedTuple):
    """The outline of a patch, a star or a block."""

    name: str
    edges: pv.PolyData
    colour: str
    width: float | None = None  # of its lines in pixels, if not the usual one


class Spectrum:
    """A node's eigenvalues in Matplotlib axes, with the cut and the chosen mode."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        (self._kept,) = axes.plot([], [], "o", color="#2166ac", markersize=5, label="kept")
        (self._left,) = axes.plot([], [], "o", color="0.65", markersize=4, label="left out")
        (self._hats,) = axes.plot([], [], "^", color="#2166ac", markersize=7, label="λ = ∞")
        self._cut = axes.axvline(0, color="black", linestyle="--", linewidth=1, label="cut")
        (self._chosen,) = axes.plot(
            [], [], "o", c="#e03c00", mfc="none", ms=12, mew=2, label="shown"
        )
        axes.set(xlabel="mode", ylabel="log₁₀ λ")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.spines[["top", "right"]].set_visible(False)

    def show(self, space: Space, node: int, mode: int | None) -> str:
        """Draw the spectrum of `node`, and return its title."""
        eigenvalues = space.eigenvalues(node)
        kept = int(space.mode_counts[node])
        with np.errstate(divide="ignore", invalid="ignore"):  # zeros cannot be drawn
            points = np.array([np.arange(len(eigenvalues)), np.log10(eigenvalues)])
        finite = points[1, np.isfinite(points[1])]
        infinite = np.isposinf(eigenvalues)
        points[1, infinite] = finite.max() + 0.1 * np.ptp(finite) + 0.3 if len(finite) else 0
        self._hats.set_data(points[:, infinite])
        self._chosen.set_data(points[:, [] if mode is None else [mode]])
        points[1, infinite] = np.nan
        self._kept.set_data(points[:, :kept])
        self._left.set_data(points[:, kept:])
        self._cut.set_xdata([kept - 0.5] * 2)
        lines = [line for line in self._axes.lines if np.size(line.get_xdata())]
        self._axes.legend(handles=lines, edgecolor="none", loc="upper right")
        self._axes.relim()
        self._axes.autoscale_view()
        return f"eigenvalues: {kept} of {len(eigenvalues)} kept"
