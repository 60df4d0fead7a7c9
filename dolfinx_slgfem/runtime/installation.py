"""Whether the installed DOLFINx is one that this package can use."""

import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

__all__ = ["load_libraries"]

HOW_TO_GET_DOLFINX = """Get DOLFINx 0.11 with real scalars in one of these ways:
  Linux x86_64, Python 3.12 or later:  pip install '.[wheels]'  (in a clone of dolfinx-slgfem)
  conda:   conda install -c conda-forge fenics-dolfinx=0.11 'petsc=*=*real*' mpich
  Docker:  docker run -it dolfinx/dolfinx:v0.11.0"""


def load_libraries() -> None:
    """Import DOLFINx and h5py, in the one order that works everywhere."""
    # UCX probes network devices that containers lack, and says so at length.
    if not any(name in os.environ for name in ("PMI_SIZE", "PMIX_RANK", "SLURM_JOB_ID")):
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")
    # DOLFINx takes a second to load, which `slgfem --help` need not wait for.
    program, *arguments = sys.argv or [""]
    asks = Path(program).name == "slgfem" and arguments[-1:] in (["-h"], ["--help"], ["--version"])
    if not (asks and find_spec("dolfinx")):
        _require_dolfinx()
        _load_h5py()


def _require_dolfinx() -> None:
    """Import DOLFINx, or raise an `ImportError` that says what is wrong and how to mend it."""
    try:
        # The wheel of DOLFINx finds its MPI library only after mpi4py has loaded it.
        from mpi4py import MPI  # noqa: F401

        import dolfinx
        import numpy as np
    except (ImportError, RuntimeError) as error:
        cause = f"DOLFINx cannot be imported ({error})"
    else:
        if tuple(int(part) for part in dolfinx.__version__.split(".")[:2]) < (0, 11):
            cause = f"DOLFINx {dolfinx.__version__} is too old"
        elif (scalar := np.dtype(dolfinx.default_scalar_type)) != np.float64:
            cause = f"this DOLFINx is built for {scalar} scalars, not for real float64"
        else:
            return
    raise ImportError(f"dolfinx_slgfem cannot run: {cause}.\n{HOW_TO_GET_DOLFINX}")


def _load_h5py() -> None:
    """Import h5py such that it keeps to its own HDF5.

    petsc4py puts PETSc's HDF5 into the global namespace, and an h5py imported after it would
    bind to that one and fail.
    """
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        with suppress(ModuleNotFoundError):  # the set-up looks for DOLFINx before it installs h5py
            import h5py  # noqa: F401
    finally:
        sys.setdlopenflags(flags)
