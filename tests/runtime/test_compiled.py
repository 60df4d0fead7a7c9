"""Kernels come from the cache on disk until something that is compiled into them changes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

RUNTIME = Path(__file__).parents[2] / "dolfinx_slgfem/runtime"
IMPORT = "from dolfinx_slgfem.runtime.compiled import compiled\n"
FILES = {
    "constants.py": "import numpy as np\nSCALE = 2.0\nTABLE = np.full(2000, 3.0)\nUNUSED = 0\n",
    "pairs.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'left right')\n",
    "inner.py": IMPORT + "@compiled\ndef inner():\n    return 5.0\n",
    "middle.py": IMPORT
    + """from dolfinx_slgfem import inner
@compiled
def middle():
    return inner.inner()
""",
    "outer.py": IMPORT
    + """import numpy as np
from dolfinx_slgfem.constants import SCALE, TABLE
from dolfinx_slgfem.middle import middle
from dolfinx_slgfem.pairs import Pair
from dolfinx_slgfem.runtime.lanes import LANES, repeat, store
@compiled
def scale():
    return SCALE
@compiled
def entry():
    return TABLE[1000]
@compiled
def call():
    return later()
@compiled
def later():
    return middle()
@compiled
def product(out):
    store(out, 0, 0, repeat(3.0) * repeat(4.0))
    return out[0, 0]
@compiled
def take(pair):
    return pair.left
@compiled
def make():
    return Pair(1, 2).left
print(scale(), entry(), call(), product(np.zeros((1, LANES))), take(Pair(1, 2)), make())
print(*(k.__name__ for k in (scale, entry, call, product, take, make) if k.stats.cache_misses))
""",
}


ALL = "scale entry call product take make"

pytestmark = pytest.mark.slow


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "dolfinx_slgfem"
    (package / "runtime").mkdir(parents=True)
    for name in ("compiled.py", "lanes.py"):
        shutil.copy(RUNTIME / name, package / "runtime")
    for name, text in (FILES | {"__init__.py": ""}).items():
        (package / name).write_text(text)
    return package


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def run(package):
    """The kernels' values, and the names of those that had to be compiled."""
    command = [sys.executable, "-B", "-m", "dolfinx_slgfem.outer"]
    beside_the_source = os.environ | {"NUMBA_CACHE_DIR": ""}
    printed = subprocess.check_output(command, cwd=package.parent, env=beside_the_source, text=True)
    return printed.splitlines()


def test_a_kernel_is_compiled_again_exactly_when_what_it_uses_has_changed(package):
    assert run(package) == ["2.0 3.0 5.0 12.0 1 1", ALL]
    edit(package / "constants.py", "UNUSED = 0", "UNUSED = 1")
    os.utime(package / "outer.py", (0, 0))
    assert run(package) == ["2.0 3.0 5.0 12.0 1 1", ""]
    edit(package / "constants.py", "SCALE = 2.0", "SCALE = 4.0")
    edit(package / "constants.py", "UNUSED = 1", "TABLE[1000] = 6.0")
    edit(package / "inner.py", "5.0", "7.0")
    edit(package / "pairs.py", "left right", "right left")
    assert run(package) == ["4.0 6.0 7.0 12.0 2 2", "scale entry call take make"]
    edit(package / "runtime/lanes.py", '"fmul"', '"fadd"')
    assert run(package) == ["4.0 6.0 7.0 7.0 2 2", ALL]


def test_old_code_is_not_run_when_its_replacement_was_interrupted(package):
    run(package)
    old_code = {path: path.read_bytes() for path in package.rglob("outer.*.nbc")}
    edit(package / "outer.py", "return SCALE", "return -SCALE")
    run(package)
    for path, code in old_code.items():  # the index is new, as it is written first
        path.write_bytes(code)
    assert run(package) == ["-2.0 3.0 5.0 12.0 1 1", ALL]
