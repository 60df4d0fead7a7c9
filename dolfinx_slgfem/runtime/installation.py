"""The check, when DOLFINx is loaded, that it is one that this package can use."""

import os
import signal
import sys
from contextlib import suppress
from copy import copy
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from dolfinx_slgfem.runtime.hdf5 import load_h5py

__all__ = ["load_libraries"]

HOW_TO_GET_DOLFINX = """Get DOLFINx 0.11 with real scalars, petsc4py and MUMPS in one of these ways:
  conda:   conda install --override-channels -c conda-forge \\
               fenics-dolfinx=0.11 'petsc=*=*real*' 'libblas=*=*openblas' mpich
  Linux x86_64, Python 3.12 or later:  pip install '.[wheels]'
           (in a clone of dolfinx-slgfem, and into an environment that has no other DOLFINx)
  Docker:  docker run -it dolfinx/dolfinx:v0.11.0"""


def load_libraries() -> None:
    """Load MPI now, and arrange that DOLFINx is checked, and h5py loaded, once DOLFINx is needed.

    They take a second, for which `slgfem --help` need not wait.
    """
    # UCX probes network devices that containers lack, and says so at length.
    if not any(name in os.environ for name in ("PMI_SIZE", "PMIX_RANK", "SLURM_JOB_ID")):
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")
    _import("mpi4py.MPI")  # the wheel of DOLFINx finds its MPI library only after this
    specs = {name: name not in sys.modules and find_spec(name) for name in ("dolfinx", "petsc4py")}
    if all(specs.values()):
        sys.meta_path.insert(0, _OnFirstImport(specs))
    else:
        _load()


class _OnFirstImport(MetaPathFinder, Loader):
    """Answers the first import of any of these packages, by whomever, with `_load`."""

    def __init__(self, specs: dict[str, Any]) -> None:
        self._specs = specs
        self._loading = False
        self._failure: ImportError | None = None

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if self._loading or name not in self._specs:
            return None
        spec: ModuleSpec = copy(self._specs[name])
        spec.loader = self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if self._failure:  # a second attempt, as in a notebook, must not pass unchecked
            raise self._failure
        del sys.modules[module.__name__]  # the true module takes the place of this empty one
        self._loading = True
        try:
            _load()
        except ImportError as error:
            self._failure = error
            self._loading = False
            for name in self._specs:
                sys.modules.pop(name, None)
            raise


def _load() -> None:
    """Import h5py and DOLFINx, or raise an `ImportError` that says what is wrong."""
    load_h5py()
    # PETSc would answer `| head` and `kill` with a crash report, whatever the program has set.
    handlers = {number: signal.getsignal(number) for number in (signal.SIGPIPE, signal.SIGTERM)}
    dolfinx = _import("dolfinx")
    if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
        raise _unusable(f"DOLFINx {dolfinx.__version__} is too old")
    scalar = str(import_module("numpy").dtype(dolfinx.default_scalar_type))
    if scalar != "float64":
        raise _unusable(f"this DOLFINx is built for {scalar} scalars, not for real float64")
    if not dolfinx.has_petsc4py:
        raise _unusable("this DOLFINx is built without petsc4py")
    if not _import("petsc4py.PETSc", "petsc4py").Sys.hasExternalPackage("mumps"):
        raise _unusable("the PETSc of this DOLFINx is built without MUMPS")
    for number, handler in handlers.items():
        if handler is not None:
            with suppress(ValueError):  # only the main thread may
                signal.signal(number, handler)


def _import(name: str, what: str = "DOLFINx") -> Any:
    try:
        return import_module(name)
    except (ImportError, RuntimeError, OSError) as error:
        raise _unusable(f"{what} cannot be imported ({error})") from None
    except AssertionError:  # DOLFINx's own check, where it finds a petsc4py
        raise _unusable("this DOLFINx is built without petsc4py") from None


def _unusable(cause: str) -> ImportError:
    return ImportError(f"dolfinx_slgfem cannot run: {cause}.\n{HOW_TO_GET_DOLFINX}")
