"""Values over time, as curves."""

from pathlib import Path

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.flat import new_figure, pixels
from dolfinx_slgfem.view.picture import write_image

__all__ = ["save_curves"]

_NAMED = 10  # curves of a panel that its legend names: the colours repeat after them
_GROWING = 30  # steps that have grown by this factor get a logarithmic axis


def save_curves(path: Path, times: Floats, groups: list[dict[str, Floats]]) -> None:
    """Write a picture with a panel for each of `groups`, which holds curves by their labels."""
    figure = new_figure((700 * len(groups), 500))
    steps = np.diff(times)
    growing = times[0] > 0 and len(steps) > 1 and steps.max() > _GROWING * steps[0]
    for axes, curves in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        for k, (label, values) in enumerate(curves.items()):
            style = {"label": label} if k < _NAMED else {"color": "0.8", "zorder": 1}
            axes.plot(times, values, marker="." if len(times) < 50 else "", **style)
        axes.set(xlabel="time", xscale="log" if growing else "linear")
        axes.grid(alpha=0.3)
        for text in axes.legend().get_texts():
            text.set_parse_math(False)
    write_image(path, pixels(figure))
