"""The libraries load late and in any order, and an installation that cannot work says why."""

import os
import shlex
import subprocess
import sys
from ctypes.util import find_library

import pytest
from support.launch import launch_environment


def python(script, **variables):
    return subprocess.run(
        [sys.executable, "-c", script],
        env=launch_environment() | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )


USE_HDF5 = """
import h5py, numpy
with h5py.File({path!r}, "w") as file:
    file["numbers"], file.attrs["name"] = numpy.arange(4.0), "text"
with h5py.File({path!r}) as file:
    print(file["numbers"][...].sum(), file.attrs["name"])
"""
OURS_FIRST = "import dolfinx_slgfem; from dolfinx import mesh; import dolfinx.fem.petsc"
OURS_LAST = "from mpi4py import MPI; import dolfinx.fem.petsc, dolfinx_slgfem"


@pytest.mark.parametrize(
    "imports",
    [
        OURS_FIRST,
        OURS_LAST,
        "import dolfinx_slgfem, h5py, dolfinx.fem.petsc",
        "import dolfinx_slgfem; from petsc4py import PETSc; import dolfinx.fem.petsc",
    ],
)
def test_imports_work_in_any_order(imports, tmp_path):
    result = python(imports + USE_HDF5.format(path=str(tmp_path / "a.h5")))
    assert (result.stdout, result.stderr) == ("6.0 text\n", "")


# Its blocks start 64 bytes into the C library's, whose `free` therefore aborts on them.
ALLOCATOR = """
#include <stddef.h>
#include <string.h>
void *__libc_malloc(size_t), __libc_free(void *);
void *memalign(size_t unit, size_t size) {
    char *block = __libc_malloc(size + unit + 64);
    if (!block) return 0;
    size_t *start = (size_t *)(((size_t)block + 63 + unit) / unit * unit);
    start[-1] = 0, start[-2] = (size_t)block, start[-3] = size;
    return start;
}
void *malloc(size_t size) { return memalign(16, size); }
void *aligned_alloc(size_t unit, size_t size) { return memalign(unit, size); }
int posix_memalign(void **p, size_t unit, size_t size) { return !(*p = memalign(unit, size)); }
void free(void *p) { if (p) __libc_free(((void **)p)[-2]); }
size_t malloc_usable_size(void *p) { return p ? ((size_t *)p)[-3] : 0; }
void *calloc(size_t n, size_t size) { return memset(malloc(n * size), 0, n * size); }
void *realloc(void *p, size_t size) {
    size_t old = malloc_usable_size(p);
    void *moved = memcpy(malloc(size), p, old < size ? old : size);
    free(p);
    return moved;
}
"""


@pytest.fixture(scope="module")
def allocator(tmp_path_factory):
    """A library that replaces `malloc`, as jemalloc and tcmalloc do."""
    if find_library("c") != "libc.so.6":
        pytest.skip("needs the GNU C library")
    library = tmp_path_factory.mktemp("allocator") / "libshifted.so"
    compiler = shlex.split(os.environ.get("CC") or "cc")
    command = [*compiler, "-shared", "-fPIC", "-fno-builtin", "-xc", "-", "-o", library]
    subprocess.run(command, input=ALLOCATOR, text=True, check=True)
    return str(library)


@pytest.mark.parametrize("imports", [OURS_FIRST, OURS_LAST])
def test_hdf5_works_under_a_preloaded_allocator(imports, allocator, tmp_path):
    result = python(imports + USE_HDF5.format(path=str(tmp_path / "a.h5")), LD_PRELOAD=allocator)
    assert (result.returncode, result.stdout) == (0, "6.0 text\n"), result.stderr


def test_dolfinx_loads_when_needed_and_leaves_the_signals_alone():
    script = """
import importlib.util, os, signal, sys
import dolfinx_slgfem as slg
print({"dolfinx", "petsc4py", "h5py"} & set(sys.modules))
origin = importlib.util.find_spec("dolfinx").origin
signal.signal(signal.SIGTERM, lambda *_: print("handled"))
import dolfinx
print(dolfinx.__file__ == origin, dolfinx is sys.modules["dolfinx"])
os.kill(os.getpid(), signal.SIGTERM)
"""
    assert python(script).stdout == "set()\nTrue True\nhandled\n"


DOLFINX = "__version__, default_scalar_type, has_petsc4py = '0.11.0', float, True"
PETSC = "class Sys: hasExternalPackage = ['mumps'].__contains__"
ATTEMPTS = """
for attempt in range(2):
    try:
        import dolfinx_slgfem
        {}
    except ImportError as error:
        print(error)
"""


@pytest.mark.parametrize("use", ["dolfinx_slgfem.Problem", "from dolfinx import mesh"])
@pytest.mark.parametrize(
    ("dolfinx", "petsc", "cause"),
    [
        (DOLFINX.replace("0.11", "0.9"), PETSC, "DOLFINx 0.9.0 is too old"),
        (DOLFINX.replace("float", "complex"), PETSC, "built for complex128 scalars"),
        ("raise ImportError('no libdolfinx.so')", PETSC, "cannot be imported (no libdolfinx.so)"),
        (DOLFINX.replace("True", "False"), PETSC, "built without petsc4py"),
        ("assert False", PETSC, "built without petsc4py"),
        (DOLFINX, "import no_libpetsc", "petsc4py cannot be imported"),
        (DOLFINX, PETSC.replace("mumps", "hypre"), "built without MUMPS"),
    ],
)
def test_what_an_installation_lacks_is_named_each_time(dolfinx, petsc, cause, use, tmp_path):
    files = {"dolfinx/__init__": dolfinx, "petsc4py/__init__": "", "petsc4py/PETSc": petsc}
    for name, text in (files | {"h5py": "", "mpi4py/__init__": "", "mpi4py/MPI": ""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.py").write_text(text)
    path = os.pathsep.join([str(tmp_path), *sys.path])
    result = python(ATTEMPTS.format(use), PYTHONPATH=path)
    assert result.stdout.count(cause) == result.stdout.count("conda install") == 2, result.stderr
