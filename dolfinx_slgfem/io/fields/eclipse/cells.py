"""The cells of a deck that make the field: all of them, or one layer."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.fields.eclipse.model import Model
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.notices import Message

__all__ = ["Cells"]


@dataclass(frozen=True)
class Cells:
    """Gives a model's arrays on some layers, and names their cells as the deck counts them."""

    model: Model
    layers: slice
    axes: list[int]  # those that the field keeps

    def __contains__(self, name: str) -> bool:
        return name in self.model.arrays

    def __getitem__(self, name: str) -> Floats:
        return self.model.array(name)[..., self.layers]

    @property
    def dropped(self) -> int | None:
        return next((axis for axis in range(3) if axis not in self.axes), None)

    def numbered(self, numbers: Integers) -> Mask:
        """`[i, j, k]`: the cells of the whole grid with these numbers i + nx (j + ny k)."""
        mask = np.zeros(self.model.shape, dtype=bool, order="F")
        mask.ravel("F")[numbers] = True
        return mask

    def named(self, where: Mask) -> str:
        """The first of these cells in the deck's order, and their number."""
        k, j, i = np.unravel_index(np.argmax(where.T), where.T.shape)
        more = f" and {where.sum() - 1} more" if where.sum() > 1 else ""
        return f"cell ({i + 1}, {j + 1}, {k + 1 + (self.layers.start or 0)}){more}"

    def refuse(self, where: Mask, message: str, *more: object) -> None:
        """Raise if there are such cells. They take the place of `@` in the message."""
        if where.any():
            raise ValueError(Message(self.named(where).join(message.rsplit("@", 1)), *more))

    def warn(self, where: Mask, message: str) -> None:
        """Like `refuse`, with a warning."""
        if where.any():
            self.model.warnings.append(self.named(where).join(message.rsplit("@", 1)))
