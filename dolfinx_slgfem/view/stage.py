"""How a domain is set before the camera: from where it is seen, stretched, cut and labelled."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyvista as pv

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.datasets import in_space, outline
from dolfinx_slgfem.view.volumes import is_deep

__all__ = ["FRONT", "OBLIQUE", "TOP", "Axis", "Label", "Stage", "cut_in", "round_factor"]

# Directions from the scene to the camera.
TOP = (0.0, 0.0, 1.0)
OBLIQUE = (0.55, -1.0, 0.75)
STEEP = (0.3, -1.0, 1.2)
FRONT = np.sign(OBLIQUE)  # towards the corner that is cut away

_FACING = [(1.0, 0.0, 0.0), (0.0, -1.0, 0.0), TOP]


class Axis(NamedTuple):
    """An edge of a box, along which one coordinate is read."""

    number: int  # 0 for x
    ends: Floats  # (2, 3)
    side: tuple[int, int]  # of the edge on which its labels stand, to the right and up


class Label(NamedTuple):
    """A text on an axis."""

    text: str
    point: Floats  # (3,)
    side: tuple[int, int]  # of the point on the screen, to the right and up


def round_factor(factor: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `factor`."""
    power = 10 ** np.floor(np.log10(factor))
    return float(power * max(k for k in (1, 2, 5) if k == 1 or k * power <= factor))


def cut_in(box: Floats) -> Floats:
    """(3,): a point of a star's `box` behind its node, on whose own planes some modes vanish."""
    low, high = in_space(box)
    return (low + high) / 2 - 0.2 * FRONT * (high - low)


@dataclass(frozen=True, eq=False)
class Stage:
    """What all pictures of one domain share. A deformed shape is `true_to_scale`."""

    coarse: CoarseMesh
    true_to_scale: bool = False
    # The edges of the coarse cells or blocks that lie over `coarse`, if that holds the fine cells.
    overlay: pv.PolyData | None = None

    @property
    def dim(self) -> int:
        return self.coarse.lattice.dim

    @property
    def is_deep(self) -> bool:
        """Whether z is a depth, of which the drawing has the negative."""
        return is_deep(self.coarse)

    @cached_property
    def box(self) -> Floats:
        """(2, 3)."""
        return in_space(self.coarse.box)

    @cached_property
    def outline(self) -> pv.PolyData:
        """The domain's boundary; in 3D, the edges at which it bends."""
        return outline(self.coarse)

    @cached_property
    def flat_axis(self) -> int | None:
        """The axis along which there is nothing to see: in 3D, one with a single fine cell."""
        if self.dim == 2:
            return 2
        low, high = self.box
        whole = (np.ptp(self.coarse.boxes, axis=1) > 0.999 * (high - low)).all(axis=0)
        single = np.flatnonzero(whole & (np.array(self.coarse.lattice.shape) == 1))
        return int(single[-1]) if len(single) and not self.true_to_scale else None

    @property
    def normal(self) -> int:
        """The axis across the plane that a flat picture shows."""
        return 2 if self.flat_axis is None else self.flat_axis

    @property
    def plane(self) -> list[int]:
        """The axes of that plane."""
        return [axis for axis in range(3) if axis != self.normal]

    @property
    def direction(self) -> tuple[float, ...]:
        """From where a map is seen."""
        if self.flat_axis is not None:
            return _FACING[self.flat_axis]
        return STEEP if self.is_sheet else OBLIQUE

    @property
    def is_sheet(self) -> bool:
        """Whether it is a field that is much wider than it is deep."""
        return self.is_deep and bool(self.stretch[2] > 1)

    def cut(self, point: Floats | None = None) -> Floats:
        """(3,): where a body is first cut open: at `point`, or in its middle.

        A sheet is left whole, since a level cut through its hills would only make a hole.
        """
        point = self.box.mean(axis=0) if point is None else point
        if not self.is_sheet:  # and the box may be known on rank 0 alone
            return point
        low, high = self.box
        return np.append(point[:2], high[2] + 1e-4 * (high - low)[2])

    @property
    def mode_direction(self) -> tuple[float, ...]:
        """From where a mode is seen, which is raised unless it deforms a plane."""
        return TOP if self.dim == 2 and self.true_to_scale else OBLIQUE

    @property
    def ink(self) -> str:
        """The colour of the domain's edges, which on a body lie on dark colours too."""
        return "#000000" if self.flat_axis is not None else "#bcbcbc"

    @cached_property
    def stretch(self) -> Floats:
        """(3,): the factors that make the layers of a flat domain visible."""
        sides = np.ptp(self.box, axis=0)
        stretch = np.ones(3)
        share = 0.3 if self.is_deep else 0.5  # a field's hills would hide its valleys
        for axis in range(self.dim):
            if sides[axis] < sides.max() / 8 and not self.true_to_scale:
                stretch[axis] = round_factor(share * sides.max() / sides[axis])
        return stretch

    @property
    def note(self) -> str:
        """What a picture must say of its proportions."""
        factors = enumerate(self.stretch)
        texts = [f"{'xyz'[k]} × {f:g}" for k, f in factors if f != 1 and k != self.flat_axis]
        return f"stretched: {', '.join(texts)}" if texts else ""

    def coordinate(self, x: float, axis: int) -> str:
        """A coordinate, to a thousandth of the domain or better."""
        x = -x if self.is_deep and axis == 2 else x
        digits = 3 - int(np.floor(np.log10(np.ptp(self.box[:, axis]))))
        return f"{round(x, digits) + 0:.12g}"

    def axes(self, box: Floats, *, is_flat: bool) -> list[Axis]:
        """The edges of a `box` (2, 3) that face the camera, one along each axis that is seen."""
        low, high = box
        if is_flat:
            across, up = self.plane
            edges = [(across, low, (0, -1)), (up, low, (-1, 0))]
        else:
            right = np.array([high[0], low[1], low[2]])
            edges = [(0, low, (-1, -1)), (1, right, (1, -1)), (2, low, (-1, 0))]
        return [
            Axis(axis, np.array([start, np.where(np.arange(3) == axis, high, start)]), side)
            for axis, start, side in edges
        ]

    def labels(self) -> list[Label]:
        """The name and the ends of each of the domain's axes."""
        labels = []
        for axis, ends, side in self.axes(self.box, is_flat=self.flat_axis is not None):
            labels += [Label(self.coordinate(end[axis], axis), end, side) for end in ends]
            labels.append(Label("xyz"[axis], ends.mean(axis=0), side))
        return labels
