"""Kernels come from the cache on disk until something that is compiled into them changes."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

RUNTIME = Path(__file__).parents[2] / "dolfinx_slgfem/runtime"
IMPORT = "from dolfinx_slgfem.runtime.compiled import compiled\n"
FILES = {
    "constants.py": "import numpy as np\nSCALE = 2.0\nTABLE = np.full(2000, 3.0)\nUNUSED = 0\n",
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
values = scale(), entry(), call(), product(np.zeros((1, LANES)))
print(*values, *(k.__name__ for k in (scale, entry, call, product) if k.stats.cache_misses))
""",
}


@pytest.mark.slow
def test_a_kernel_is_compiled_again_exactly_when_what_it_uses_has_changed(tmp_path):
    package = tmp_path / "dolfinx_slgfem"
    (package / "runtime").mkdir(parents=True)
    for name in ("compiled.py", "lanes.py"):
        shutil.copy(RUNTIME / name, package / "runtime")
    for name, text in (FILES | {"__init__.py": ""}).items():
        (package / name).write_text(text)

    def edit(name, old, new):
        text = (package / name).read_text()
        assert old in text
        (package / name).write_text(text.replace(old, new))

    def run():
        """The kernels' values, and the names of those that had to be compiled."""
        command = [sys.executable, "-B", "-m", "dolfinx_slgfem.outer"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert run() == "2.0 3.0 5.0 12.0 scale entry call product"
    edit("constants.py", "UNUSED = 0", "UNUSED = 1")
    assert run() == "2.0 3.0 5.0 12.0"
    edit("constants.py", "SCALE = 2.0", "SCALE = 4.0")
    edit("constants.py", "UNUSED = 1", "TABLE[1000] = 6.0")
    edit("inner.py", "5.0", "7.0")
    assert run() == "4.0 6.0 7.0 12.0 scale entry call"
    edit("runtime/lanes.py", '"fmul"', '"fadd"')
    assert run() == "4.0 6.0 7.0 7.0 scale entry call product"
