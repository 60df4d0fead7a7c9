"""Users' data that a problem has copied, watched for changes in place."""

import dis
import inspect
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type

from dolfinx_slgfem.mesh.grids.field import GridField
from dolfinx_slgfem.problem.conditions import Condition
from dolfinx_slgfem.runtime.notices import Remedy, warn

__all__ = ["Inputs"]

_SAMPLES = 256  # entries of an array that are compared one by one, which notices a new order
_DEPTH = 4  # of functions that call functions, or of lists in lists

_NEW_PROBLEM = Remedy("new problem", words="make a new Problem, and take space.updated for it")
_OTHER_VALUES = Remedy("other values", words="pass the conditions again as boundary=")


class Inputs:
    """Remembers what can change in place in a problem's `data`, by name, and its `boundary`.

    These are arrays, `Function`s and `Constant`s, also those that a callable reads, and the numbers
    of a callable object. No callable is called again, and no data is kept alive.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        data: Mapping[str, Any],
        boundary: Any = None,
        remedy: Remedy = _NEW_PROBLEM,
    ) -> None:
        self._remedy = remedy
        self._comm = comm
        self._marks = {
            name: [(weakref.ref(part), _mark(part)) for part in _mutable_parts(value, _DEPTH)]
            for name, value in {**data, "boundary": boundary}.items()
        }

    def changed(self) -> list[str]:
        """The names of the data that has changed. Collective."""
        own = [name for name, marks in self._marks.items() if any(map(_has_changed, marks))]
        return sorted(set(self._comm.allreduce(own)))

    def check(self, *, boundary: bool) -> None:
        """Warn if the data has changed, or the `boundary` if that is in use. Collective."""
        for name in self.changed():
            if name != "boundary":
                remedy = self._remedy
            elif boundary:
                remedy = _OTHER_VALUES
            else:
                continue
            warn(
                f"{name} was changed in place after this problem had copied it, so the result is "
                "for its old values. For the new ones, ",
                remedy,
            )


def _has_changed(entry: tuple[Callable[[], Any], Any]) -> bool:
    reference, mark = entry
    part = reference()
    return part is not None and _mark(part) != mark


def _mark(part: Any) -> Any:
    """A few numbers that change with `part`. They take one pass over an array."""
    if isinstance(part, fem.Function):
        return _mark(part.x.array[: part.x.index_map.size_local * part.x.block_size])
    if isinstance(part, fem.Constant):
        return _mark(np.asarray(part.value))
    if isinstance(part, np.ma.MaskedArray):
        return _mark(part.data), _mark(np.asarray(part.mask))
    if isinstance(part, np.ndarray):
        bits = part.view(f"u{part.itemsize}")
        return int(bits.sum(dtype=np.uint64)), bits.flat[:: 1 + bits.size // _SAMPLES].tobytes()
    return {name: repr(value) for name, value in vars(part).items() if isinstance(value, Real)}


def _mutable_parts(data: Any, depth: int) -> Iterator[Any]:
    """The objects in `data` that `_mark` knows."""
    if isinstance(data, np.ndarray):
        if data.dtype.kind in "biuf" and data.itemsize <= 8:
            yield data
    elif isinstance(data, ufl.core.expr.Expr):
        terminals = extract_type(data, (ufl.Coefficient, ufl.Constant))
        yield from (part for part in terminals if isinstance(part, fem.Function | fem.Constant))
    elif depth > 0:
        owner = data.__self__ if inspect.ismethod(data) else data
        if callable(data) and hasattr(owner, "__dict__") and not inspect.isroutine(owner):
            with suppress(TypeError):  # it takes no weak reference
                weakref.ref(owner)
                yield owner
        for inner in _contents(data):
            yield from _mutable_parts(inner, depth - 1)


def _contents(data: Any) -> list[Any]:
    """What `data` holds, or as a callable reads."""
    if isinstance(data, GridField):
        return [data.values]
    if isinstance(data, Mapping):
        return list(data.values())
    if isinstance(data, list | tuple):
        return [item for item in data if not isinstance(item, Real)]
    if inspect.isfunction(data):
        names = {i.argval for i in dis.get_instructions(data) if i.opname == "LOAD_GLOBAL"}
        read = [data.__globals__[name] for name in names if name in data.__globals__]
        for cell in data.__closure__ or ():
            with suppress(ValueError):  # it is not bound yet
                read.append(cell.cell_contents)
        return [*read, *(data.__defaults__ or ())]
    if inspect.ismethod(data):
        data = data.__self__
    elif inspect.isclass(data) or not (callable(data) or isinstance(data, Condition)):
        return []
    return list(getattr(data, "__dict__", {}).values())
