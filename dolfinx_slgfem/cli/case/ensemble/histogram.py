"""The distributions of an ensemble's quantities, as a picture."""

import math
from pathlib import Path

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.flat import new_figure, pixels
from dolfinx_slgfem.view.picture import write_image

__all__ = ["save_histograms"]

_COLUMNS = 3
_MOST_PANELS = 9
_MOST_BINS = 50


def save_histograms(path: Path, quantities: dict[str, Floats]) -> None:
    """Write a panel for each of the first `quantities`, which are NaN in voids."""
    finite = [(label, values[np.isfinite(values)]) for label, values in quantities.items()]
    shown = finite[:_MOST_PANELS]
    rows = math.ceil(len(shown) / _COLUMNS)
    columns = math.ceil(len(shown) / rows)
    figure = new_figure((500 * columns, 400 * rows))
    figure.set_layout_engine("constrained")
    for place, (label, values) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, place)
        count = len(values)
        mean = values.mean()
        error = values.std(ddof=1) / math.sqrt(count)
        axes.hist(values, bins=min(math.ceil(math.sqrt(count)), _MOST_BINS), edgecolor="white")
        axes.axvspan(mean - error, mean + error, color="C1", alpha=0.5, linewidth=0)
        axes.axvline(mean, color="C1")
        axes.set_title(f"mean {mean:.4g} ± {error:.2g}", fontsize="medium")
        axes.set_xlabel(label, parse_math=False)
        axes.set_ylabel(f"members, of {count}")
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))
        axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    write_image(path, pixels(figure))
