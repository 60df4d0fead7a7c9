"""Files that must be refused, and saves that must leave the old file whole."""

import errno
import fcntl
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.builders import WORLD
from support.saved_spaces import rewrite, settings, starts

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime import memory

FROZEN = Path(__file__).parents[2] / "data" / "space_v1.h5"


@pytest.fixture
def path(common_path):
    """A good file, alone in a folder that all ranks share."""
    if WORLD.rank == 0:
        shutil.copyfile(FROZEN, common_path / "space.h5")
    WORLD.barrier()
    return common_path / "space.h5"


@pytest.fixture(scope="module")
def space():
    return slg.load_space(FROZEN).truncated(1)


def overwrite(path, position):
    data = bytearray(FROZEN.read_bytes())
    data[position] ^= 1
    path.write_bytes(data)


def test_an_overwritten_bit_in_any_array_is_named(path):
    for name, (start, size) in starts(FROZEN).items():
        for position in (start, start + size - 1):
            overwrite(path, position)
            cause = f"space.h5: the file is damaged: /{name.removeprefix('checksums/')} does not"
            with pytest.raises(ValueError, match=cause):
                slg.load_space(path)


def test_overwritten_structure_is_refused(path):
    """Of the bytes outside the arrays, those that are not zero belong to HDF5's records."""
    structure = np.fromfile(FROZEN, np.uint8)
    for start, size in starts(FROZEN).values():
        structure[start : start + size] = 0
    used = np.flatnonzero(structure)
    assert len(used) > 1000
    for position in [*used[:40], *used[40::17]]:
        overwrite(path, position)
        with pytest.raises(ValueError, match="damaged"):
            slg.load_space(path)


@pytest.mark.mpi
def test_damage_that_one_rank_sees_is_raised_on_all(path):
    if WORLD.rank == 0:
        overwrite(path, sum(starts(FROZEN)["space/modes"]) - 1)
    WORLD.barrier()
    with pytest.raises(ValueError, match="/space/modes does not match its checksum in cell"):
        slg.load_space(path)


@pytest.mark.mpi
@pytest.mark.parametrize("size", [0, 5, 30, 600, 20_000, -1])
def test_truncated(path, size):
    if WORLD.rank == 0:
        path.write_bytes(FROZEN.read_bytes()[:size])
    WORLD.barrier()
    with pytest.raises(ValueError, match="truncated" if size else "empty"):
        slg.load_space(path)


def test_foreign_files(path):
    path.write_text("[mesh]\ncells = [6, 22]\n")
    with pytest.raises(ValueError, match="not a saved space"):
        slg.load_space(path)
    with h5py.File(path, "w") as file:
        file["Mesh/geometry"] = np.eye(3)
        file.attrs["format"] = "a mesh"
    with pytest.raises(ValueError, match="an HDF5 file, but not a saved space"):
        slg.load_space(path)


@pytest.mark.parametrize(
    ("version", "cause"), [(4, "version 4, is newer.*upgrade"), (0, "no valid"), ("1", "no valid")]
)
def test_other_versions(path, version, cause):
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = version
        del file["mesh"]
    with pytest.raises(ValueError, match=cause):
        slg.load_space(path)


def test_additions_are_ignored(path):
    with h5py.File(path, "r+") as file:
        file.attrs["remark"] = "layer 85"
        file["notes/wells"] = np.eye(2)
    assert slg.load_space(path).dimension == slg.load_space(FROZEN).dimension


@pytest.mark.parametrize("way", ["link", "storage", "virtual", "compressed", "missing"])
def test_arrays_that_lie_elsewhere(path, way):
    name, cause = "problem/reaction", "external file"
    with h5py.File(path, "r+") as file:
        values = file[name][...]
        del file[name]
        if way == "link":
            file[name] = h5py.ExternalLink(str(FROZEN), name)
        elif way == "storage":
            file.create_dataset(name, data=values, external=path.with_suffix(".raw"))
        elif way == "virtual":
            layout = h5py.VirtualLayout(values.shape, values.dtype)
            layout[...] = h5py.VirtualSource(str(FROZEN), name, values.shape)
            file.create_virtual_dataset(name, layout)
        elif way == "compressed":
            file.create_dataset(name, data=values, compression="gzip")
            cause = "compressed"
        else:
            cause = "has no /problem/reaction"
    with pytest.raises(ValueError, match=cause):
        slg.load_space(path)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("settings", lambda old: old[:-1], "/settings: Invalid JSON"),
        ("settings", settings(cell_type="prism"), "/settings.cell_type"),
        ("settings", settings(oversampling=0), "oversampling must be"),
        ("settings", settings(subdivisions=5), "/problem/coefficient is <f8 of shape"),
        ("settings", settings(subdivisions=10**7), "GB of memory"),
        ("mesh/cells", lambda old: old + 1, "does not use the nodes"),
        ("mesh/cells", lambda old: old[:, ::-1].copy(), "not in the order"),
        ("mesh/cells", lambda old: old.astype("<i4"), "should be <i8"),
        ("mesh/nodes", lambda old: -old, "not in the order"),
        ("mesh/nodes", lambda old: 0 * old, "flat"),
        ("space/mode_counts", lambda old: -old, "does not fit the eigenvalues"),
        ("space/mode_counts", lambda old: old // 2, "/space/modes is <f8 of shape"),
    ],
)
def test_contradictions_with_good_checksums(path, name, change, cause):
    rewrite(path, name, change)
    with pytest.raises(ValueError, match=cause):
        slg.load_space(path)


@pytest.mark.mpi
def test_a_space_too_large_is_refused_before_it_is_read(path, monkeypatch):
    if WORLD.rank == 0:
        overwrite(path, starts(FROZEN)["settings"][0])
    monkeypatch.setattr(memory, "machine_memory", lambda: FROZEN.stat().st_size // 2)
    WORLD.barrier()
    with pytest.raises(ValueError, match=r"the space needs about .* GB of memory"):
        slg.load_space(path)


@pytest.mark.mpi
def test_ranks_must_read_one_file(path, space):
    space.save(path)
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="the ranks see different files"):
            slg.load_space(FROZEN if WORLD.rank else path)
    assert slg.load_space(path).dimension == space.dimension


@pytest.mark.mpi
def test_paths_that_are_no_files(path, space):
    if WORLD.rank == 0:
        os.mkfifo(path.with_name("pipe"))
    WORLD.barrier()
    for call in (space.save, slg.load_space):
        with pytest.raises(FileNotFoundError, match=r"nowhere/space\.h5"):
            call(path.parent / "nowhere" / "space.h5")
        with pytest.raises(IsADirectoryError):
            call(path.parent)
        with pytest.raises(OSError, match="Not a regular file"):
            call(path.with_name("pipe"))
        with pytest.raises(ValueError, match="path must be"):
            call(None)
    with pytest.raises(ValueError, match="comm must be"):
        slg.load_space(path, None)


@pytest.mark.mpi
@pytest.mark.parametrize("room", [0, 3000, 20_000])
def test_a_full_disk_leaves_the_old_file_and_nothing_else(path, space, room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    space.solve(1)  # so that no form is compiled under the limit
    try:
        if WORLD.rank == WORLD.size - 1:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        with pytest.raises(OSError, match=r"space\.h5 is not saved.*" + os.strerror(errno.EFBIG)):
            space.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == FROZEN.read_bytes()
    assert list(path.parent.iterdir()) == [path]


KILLED = """
import resource, signal, sys
import dolfinx_slgfem as slg
space = slg.load_space(sys.argv[1])
space.save(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # ends the process at once, in the middle of a write
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
space.save(sys.argv[1])
"""


def test_a_killed_save_leaves_the_old_file_and_the_next_one_tidies_up(path, space):
    half = path.stat().st_size // 2
    child = subprocess.run([sys.executable, "-c", KILLED, path, str(half)], timeout=300)
    assert child.returncode == -signal.SIGXFSZ
    assert slg.load_space(path).dimension > space.dimension
    (draft,) = set(path.parent.iterdir()) - {path}
    with pytest.raises(ValueError, match=r"truncated|damaged"):
        slg.load_space(draft)
    with draft.open("r+b") as alive:
        fcntl.flock(alive, fcntl.LOCK_EX)
        space.save(path)
        assert draft.exists()
    space.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert slg.load_space(path).dimension == space.dimension


def test_saving_keeps_links_and_permissions(path, space):
    link = path.with_name("ä [1]" + "x" * 240)
    link.symlink_to(path)
    path.chmod(0o640)
    space.save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640
    assert slg.load_space(path).dimension == space.dimension
