"""Saving and reusing a space on file systems whose locks fail, or are mandatory as on SMB."""

import errno
import fcntl
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.builders import WORLD
from support.launch import launch_environment

import dolfinx_slgfem as slg
from dolfinx_slgfem.io.store.replace import replace_file

FLOCK = fcntl.flock


def is_locked(path):
    with open(path, "rb") as file:  # noqa: PTH123  (Path.open may be the mock)
        try:
            FLOCK(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


class SharedFile(io.FileIO):
    """A file on SMB: while it is locked, only the descriptor that holds the lock may write."""

    holds_lock = False

    def write(self, data):
        if not self.holds_lock and is_locked(self.name):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        return super().write(data)


@pytest.fixture(params=["advisory", "mandatory", "failing"])
def locks(request, monkeypatch):
    def flock(file, operation):
        if request.param == "failing":
            raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))
        FLOCK(file, operation)
        file.holds_lock = True

    plain = Path.open

    def open_shared(path, mode="r", *arguments, **options):
        if path.name.startswith(".slgfem"):
            return SharedFile(path, mode)
        return plain(path, mode, *arguments, **options)

    monkeypatch.setattr(fcntl, "flock", flock)
    if request.param == "mandatory":
        monkeypatch.setattr(Path, "open", open_shared)
    return request.param


@pytest.mark.mpi
def test_a_space_is_saved_whatever_the_locks(locks, common_path):
    space = slg.load_space(Path(__file__).parents[2] / "data" / "space_v1.h5")
    for saved in (space, space.truncated(1)):
        saved.save(common_path / "space.h5")
        assert slg.load_space(common_path / "space.h5").dimension == saved.dimension
    assert [path.name for path in common_path.iterdir()] == ["space.h5"]


def test_a_save_leaves_alone_the_draft_of_one_that_is_writing(locks, tmp_path):
    path = tmp_path / "file"

    def parts():
        yield 0, b"a" * 100_000
        replace_file(path, [(0, b"other")], WORLD)
        assert path.read_bytes() == b"other"
        yield 100_000, b"b"

    replace_file(path, parts(), WORLD)
    assert path.read_bytes() == b"a" * 100_000 + b"b"
    assert list(tmp_path.iterdir()) == [path]


NO_LOCKS = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"
CASE = """
[mesh]
size = [1, 1]
cells = [2, 2]
subdivisions = 4
[coefficient]
value = 1
[[source]]
value = 1
[method]
num_modes = 3
[output]
picture = false
"""
TWO_RUNS = """
import os, h5py
from dolfinx_slgfem.cli.main import main
for run in range(2):
    assert main(["solve", "case.toml"]) == 0
    print("saved at", os.stat("case_results/space.h5").st_mtime_ns)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
def test_a_case_reuses_its_space_where_locks_fail(tmp_path):
    """HDF5 locks files itself, so here the C library's locks fail."""
    library = tmp_path / "no_locks.so"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library]
    subprocess.run(compiler, input=NO_LOCKS, text=True, check=True)
    (tmp_path / "case.toml").write_text(CASE)
    result = subprocess.run(
        [sys.executable, "-c", TWO_RUNS],
        cwd=tmp_path,
        env=launch_environment() | {"LD_PRELOAD": str(library)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    first, second = (line for line in result.stdout.splitlines() if line.startswith("saved at"))
    assert first == second
    assert "lock" not in result.stderr
