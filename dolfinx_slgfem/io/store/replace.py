"""A file that all ranks write, and that takes the place of the old one only once it is whole."""

import errno
import fcntl
import os
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from mpi4py import MPI

from dolfinx_slgfem.runtime.parallel import on_root, together

__all__ = ["replace_file", "require_regular"]


def replace_file(path: Path, parts: Iterable[tuple[int, Any]], comm: MPI.Intracomm) -> None:
    """Make `path` of all ranks' `parts`, each a position and its bytes. Collective.

    The ranks take turns, lowest first, since network file systems may mix up writes to one page.
    """
    with _failing_as(path, comm), ExitStack() as cleanup:
        target = on_root(comm, lambda: Path(os.path.realpath(path)))
        draft = on_root(comm, lambda: cleanup.enter_context(_draft(target)))
        for turn in range(comm.size):
            with together(comm):
                if turn == comm.rank:
                    _write(draft, parts)
        on_root(comm, lambda: _publish(draft, target))


def require_regular(path: Path) -> None:
    """Refuse a folder, and a device or pipe, which reading could block and saving would remove."""
    if path.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    if path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "Not a regular file", str(path))


@contextmanager
def _failing_as(path: Path, comm: MPI.Intracomm) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        comm.Barrier()  # every rank has this error, and none goes on before the draft is gone
        message = f"{path} is not saved, and any earlier file is unchanged: {error}"
        failure = type(error)(message)
        failure.errno = error.errno
        raise failure from error


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    """An empty file beside `target`, locked to show that its save is alive, and then removed."""
    require_regular(target)
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    prefix = f".slgfem-unfinished-{zlib.crc32(os.fsencode(target.name)):08x}-"
    for earlier in target.parent.glob(prefix + "*"):
        with suppress(OSError), earlier.open("r+b") as file:
            # An empty draft may be one that another save is about to lock.
            if earlier.stat().st_size and _lock(file):
                earlier.unlink()
    draft = target.with_name(prefix + secrets.token_hex(4))
    try:
        with draft.open("xb") as file:
            # On SMB a lock bars every other descriptor, so there each writer takes it in turn.
            if not (_lock(file) and _is_writable(draft)):
                file.close()
            yield draft
    finally:
        with suppress(OSError):  # an error here would be rank 0's alone
            draft.unlink()


def _lock(file: BinaryIO) -> bool:
    """Try to lock a file. Another may hold the lock, and not every file system has locks."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _is_writable(empty: Path) -> bool:
    try:
        with empty.open("r+b", buffering=0) as file:
            file.write(b"\0")
            os.fsync(file.fileno())  # a server may refuse only now
            file.truncate(0)
    except OSError:
        return False
    return True


def _write(draft: Path, parts: Iterable[tuple[int, Any]]) -> None:
    with draft.open("r+b") as file:
        _lock(file)
        for position, data in parts:
            file.seek(position)
            file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _publish(draft: Path, target: Path) -> None:
    with suppress(OSError):  # there may be no old file, or no permissions on this file system
        shutil.copymode(target, draft)
    draft.replace(target)
