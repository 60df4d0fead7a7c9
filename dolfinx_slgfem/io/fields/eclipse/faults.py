"""FAULTS and MULTFLT: multipliers on named sets of faces."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from dolfinx_slgfem.io.fields.eclipse.model import WHOLE, Box, Model, number
from dolfinx_slgfem.io.fields.eclipse.syntax import Record
from dolfinx_slgfem.io.files import located

__all__ = ["Faults"]

_AXES = str.maketrans("IJK", "XYZ", "+")


@dataclass
class Faults:
    """The records of each fault, and the last multiplier that this section gave it."""

    faces: dict[str, list[Record]] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)

    def define(self, records: Iterable[Record]) -> None:
        for record in records:
            self.faces.setdefault(str(record.items(1)[0]).upper(), []).append(record)

    def multiply(self, records: Iterable[Record]) -> None:
        for record in records:
            pattern, factor = record.items(2)
            names = [name for name in self.faces if fnmatchcase(name, str(pattern).upper())]
            with located(f"{record.place()}: MULTFLT"):
                if not names:
                    raise ValueError(f"no FAULTS before it defines {pattern!r:.40}")
                self.factors |= dict.fromkeys(names, number(factor, 1.0))

    def settle(self, model: Model) -> None:
        """End a section: the faults' multipliers join those of the model."""
        for name, factor in self.factors.items():
            for side, box in self.boxes(model, name):
                model.array(f"MULT{side}")[box] *= factor
        self.factors.clear()
        model.settle_multipliers()

    def boxes(self, model: Model, name: str) -> Iterator[tuple[str, Box]]:
        """The parts of a fault: a side such as X or Y-, and the cells that have it there."""
        for record in self.faces[name]:
            _, *limits, face = record.items(8)
            side = str(face).upper().translate(_AXES)
            with located(f"{record.place()}: FAULTS"):
                if side not in ("X", "Y", "Z", "X-", "Y-", "Z-"):
                    raise ValueError(f"the face {face!r:.40} is none of X, Y, Z, X-, Y-, Z-")
                box = model.make_box(limits, WHOLE)
            yield side, box
