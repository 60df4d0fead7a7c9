"""Local coordinate systems, in which the files of solvers may give their nodes."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation
from scipy.special import cosdg, sindg

from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Frame", "from_cylindrical", "from_spherical"]

# Two directions whose angle has a smaller sine differ only by the rounding of a file's numbers.
_PARALLEL = 1e-8


@dataclass(frozen=True, eq=False)
class Frame:
    """A right-handed Cartesian system. By default it is the global one."""

    origin: Floats = field(default_factory=lambda: np.zeros(3))
    axes: Floats = field(default_factory=lambda: np.eye(3))  # a unit vector in each row

    @classmethod
    def spanned(cls, origin: Floats, first: Floats, second: Floats, axis: int = 0) -> Self:
        """The system with that `axis` along `first`, and its next axis towards `second`."""
        normal = np.cross(first, second)
        if np.linalg.norm(normal) <= _PARALLEL * np.linalg.norm(first) * np.linalg.norm(second):
            raise ValueError("the points that define the coordinate system lie on one line")
        axes = np.array([first, np.cross(normal, first), normal])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return cls(origin, np.roll(axes, axis, axis=0))

    def turned(self, start: Floats, end: Floats, degrees: float) -> "Frame":
        """The system after a right-handed turn about the line from `start` to `end`."""
        length = np.linalg.norm(end - start)
        if length == 0:
            raise ValueError("the two points on the axis of the rotation are the same")
        turn = Rotation.from_rotvec(degrees * (end - start) / length, degrees=True)
        return Frame(start + turn.apply(self.origin - start), turn.apply(self.axes))

    def place(self, points: ArrayLike) -> Floats:
        """The global coordinates of local points (..., 3)."""
        return self.origin + np.asarray(points) @ self.axes


def from_cylindrical(points: ArrayLike) -> Floats:
    """The Cartesian coordinates of points (radius, degrees from x towards y, z)."""
    radius, angle, z = np.transpose(points)
    return np.stack([radius * cosdg(angle), radius * sindg(angle), z], axis=-1)


def from_spherical(points: ArrayLike) -> Floats:
    """The Cartesian coordinates of points (radius, degrees from z, degrees from x towards y)."""
    radius, polar, azimuth = np.transpose(points)
    return from_cylindrical(np.stack([radius * sindg(polar), azimuth, radius * cosdg(polar)], -1))
