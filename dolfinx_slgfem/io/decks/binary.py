"""The arrays in the binary files of simulators, and in their formatted twins."""

from pathlib import Path
from typing import Any

import numpy as np
import resfo
from numpy.typing import NDArray

from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.model import Model
from dolfinx_slgfem.io.fields.eclipse.runs import Runs
from dolfinx_slgfem.io.fields.eclipse.syntax import Record
from dolfinx_slgfem.io.fields.grid import shape_text
from dolfinx_slgfem.io.files import foreign_reader

__all__ = ["Arrays", "import_arrays", "import_grid", "read_arrays", "set_grid"]

# Places in the headers of an EGRID file.
_POROSITY_MODEL = 5
_RESERVOIRS = 24
_IS_RADIAL = 26


class Arrays(dict[str, NDArray[Any]]):
    """The arrays of a file by name."""

    def __missing__(self, name: str) -> NDArray[Any]:
        raise ValueError(f"it has no {name}")

    def item(self, name: str, place: int) -> int:
        """An integer of a header, which is 0 if the header is too short to have it."""
        return int(self[name][place]) if place < len(self.get(name, ())) else 0


def read_arrays(path: Path) -> Arrays:
    """All arrays of a file that has no local grids."""
    path.open("rb").close()  # what cannot be opened is not damaged
    with foreign_reader("a simulator's file of arrays"):
        arrays = Arrays((name.strip(), np.asarray(values)) for name, values in resfo.read(path))
    if "LGR" in arrays:
        raise ValueError("LGR stands for local grids, which is not supported")
    return arrays


def set_grid(arrays: Arrays, model: Model) -> None:
    """Give the model the shape, the corner points and the active cells of an EGRID file."""
    shape = tuple(arrays["GRIDHEAD"][1:4].tolist())
    for is_refused, cause in (
        (arrays.item("FILEHEAD", _POROSITY_MODEL), "dual porosity"),
        (arrays.item("GRIDHEAD", _RESERVOIRS) > 1, "several reservoirs"),
        (arrays.item("GRIDHEAD", _IS_RADIAL), "a radial grid"),
        (np.any(arrays.get("CORSNUM", 0)), "merged cells, in CORSNUM"),
    ):
        if is_refused:
            raise ValueError(f"it has {cause}, which is not supported")
    if len(shape) != 3 or min(shape) < 1 or shape != (model.known_shape or shape):
        wanted = shape_text(model.known_shape) if model.known_shape else "that of a grid"
        raise ValueError(f"its shape is {shape_text(shape)}, and not {wanted}")
    model.known_shape = shape
    for name in ("COORD", "ZCORN", *{"ACTNUM"} & arrays.keys()):
        _fill(model, name, arrays[name])
    if "GRIDUNIT" in arrays:
        _set_grid_unit(model, arrays["GRIDUNIT"])


def import_grid(path: Path, model: Model) -> None:
    """GDFILE"""
    set_grid(read_arrays(path), model)


def import_arrays(path: Path, model: Model) -> None:
    """IMPORT"""
    for name, values in read_arrays(path).items():
        if name in (known.ARRAYS | known.SHAPED) - known.TRANSMISSIBILITIES - {"PORV"}:
            _fill(model, name, values)
        elif name == "GRIDUNIT":
            _set_grid_unit(model, values)
        elif name in known.RELEVANT:
            raise ValueError(f"{name} is not supported in a file for IMPORT")


def _fill(model: Model, name: str, values: NDArray[Any]) -> None:
    numbers = values.astype(np.float64).ravel()
    model.put(name, Runs(numbers, np.broadcast_to(1.0, numbers.shape)))


def _set_grid_unit(model: Model, words: NDArray[Any]) -> None:
    model.settings["GRIDUNIT"] = Record("".join(words[:1].astype(str)), "", 1)
