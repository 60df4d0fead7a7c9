"""An h5py that keeps to its own HDF5 library.

`dolfinx.fem.petsc` makes PETSc's HDF5 visible to every library that is loaded later. An h5py that
came with another HDF5 would bind to a mixture of the two, and fail.
"""

import ctypes
import os
import shlex
import subprocess
import sys
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

__all__ = ["load_h5py"]


def load_h5py() -> None:
    """Import h5py, if it is installed: the set-up looks for DOLFINx before it is."""
    if "h5py" in sys.modules:
        return
    spec = find_spec("h5py")
    if spec is None:
        return
    flags = sys.getdlopenflags()
    try:
        if hasattr(os, "RTLD_DEEPBIND") and hasattr(ctypes.CDLL(None), "H5open"):
            allocator = _foreign_allocator()
            if allocator:
                _bind_with(allocator, sorted(Path(str(spec.origin)).parent.rglob("*.so")))
            sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
        import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def _foreign_allocator() -> Path | None:
    """The library, such as a preloaded jemalloc, that replaces the C library's `malloc`."""
    process = ctypes.CDLL(None)
    found = (ctypes.c_char_p * 4)()
    # `malloc` itself may seem to lie in the interpreter, which takes its address.
    process.dladdr(process.posix_memalign, found)
    library = Path(os.fsdecode(found[0] or b""))
    return None if library.name.startswith("libc.") else library.absolute()


def _bind_with(allocator: Path, libraries: list[Path]) -> None:
    """Load `libraries` such that they prefer the `allocator`, and then their own dependencies.

    Deep binding alone would give them the C library's `free`, which aborts on the allocator's
    memory. So they are loaded as dependencies of an empty library that names the allocator first.
    """
    compiler = [*shlex.split(os.environ.get("CC") or "cc"), "-shared", "-Wl,--no-as-needed"]
    try:
        with tempfile.TemporaryDirectory() as folder:
            empty = Path(folder, "h5py.so")
            command = [*compiler, "-o", str(empty), *map(str, [allocator, *libraries])]
            subprocess.run(command, check=True, capture_output=True)
            ctypes.CDLL(str(empty), os.RTLD_DEEPBIND)
    except (OSError, subprocess.CalledProcessError) as error:
        raise ImportError(
            f"h5py cannot be loaded after PETSc's HDF5 while {allocator.name} is preloaded: "
            "import dolfinx_slgfem before dolfinx"
        ) from error
