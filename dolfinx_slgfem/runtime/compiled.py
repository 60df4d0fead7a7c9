"""Compilation of the few loops that NumPy cannot do, and their cache on disk."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from dolfinx_slgfem.runtime import lanes

__all__ = ["compiled", "compiled_in_order"]

# These files shape a kernel that never names them: by its flags, and by the lanes' arithmetic.
_COMMON_FILES = (__file__, lanes.__file__)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile with Numba on first use, and keep the result on disk if a folder is writable."""
    return _compile(function, {"contract", "reassoc"})  # sums may be fused and vectorized


def compiled_in_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `compiled`, but keep the order of operations, on which accuracy may rest."""
    return _compile(function, {"contract"})


def _compile(function: Callable[..., Any], liberties: set[str]) -> Callable[..., Any]:
    kernel = numba.njit(function, fastmath=liberties)
    with suppress(RuntimeError, OSError):  # no folder is writable, or the source is no file
        kernel._cache = _Cache(function)  # noqa: SLF001
    return kernel


class _Cache(FunctionCache):
    """Numba's cache, with a key that covers all that is compiled into the kernel.

    Numba itself watches only the file that defines a kernel, although the machine code also holds
    the constants and kernels of other files.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._function = function
        # Read now: if the files are updated while this process runs, it still has the old code.
        # The contents stand in for the time of the last change, which a copy of the files loses.
        stamp = [_digest(path) for path in (*_COMMON_FILES, inspect.getfile(function))]
        self._cache_file = _LabelledFiles(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        parts = [numba.__version__, *map(_digest, _COMMON_FILES)]
        parts += _ingredients((self._function, *signature), set())
        fingerprint = hashlib.sha256(repr(parts).encode()).hexdigest()
        return (*super()._index_key(signature, codegen), fingerprint)


class _LabelledFiles(IndexDataCacheFile):
    """Numba's files of machine code, each of which holds its own key.

    Numba enters a file into its index before it overwrites the file. Another rank at that moment,
    or the run after an interrupted one, would find the old code under the new key.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        if entry is None or entry[0] != key:
            return None
        return entry[1]


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _ingredients(value: Any, seen: set[Any]) -> Iterator[Any]:
    """The constants and named tuples' fields in `value`, and all that its kernels are made of."""
    if isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, numba.types.BaseTuple):
        yield getattr(value, "fields", None)
        yield from _ingredients(value.types, seen)
    elif inspect.isclass(value):
        yield getattr(value, "_fields", None)
    elif inspect.isfunction(inspect.unwrap(value)) and value not in seen:
        seen.add(value)
        function = inspect.unwrap(value)
        yield _digest(inspect.getfile(function))
        yield from _ingredients(_used_by(function), seen)


def _used_by(function: Any) -> tuple[Any, ...]:
    """The defaults of `function`, and the globals and attributes of our modules that it names."""
    package = function.__module__.partition(".")[0]
    names = sorted(_names(function.__code__))
    values = [function.__globals__.get(name) for name in names]
    for module in filter(inspect.ismodule, values.copy()):
        if module.__name__.partition(".")[0] == package:
            values += [vars(module).get(name) for name in names]
    return function.__defaults__, *values


def _names(code: CodeType) -> set[str]:
    """The global and attribute names in `code` and in the functions nested in it."""
    nested = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*nested)
