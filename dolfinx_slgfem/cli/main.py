"""The command `slgfem`: its subcommands, and how it reports errors and warnings."""

import argparse
import io
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from importlib.metadata import version

from mpi4py import MPI

__all__ = ["main"]

_COMMANDS = ("demo", "init", "solve", "view", "study")
# How long a rank that failed waits for the others to fail too, in seconds.
_PATIENCE = 20.0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status."""
    args = _parse(argv)
    # PETSc's handlers would answer `slgfem ... | head` and `kill` with a crash report.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the locale
    failures = MPI.COMM_WORLD.Dup()
    try:
        with _plain_warnings():
            args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _fail(failures, "slgfem: interrupted", 128 + signal.SIGINT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (ValueError, OSError, RuntimeError, MemoryError, ImportError) as error:
        return _fail(failures, f"slgfem: error: {_describe(error)}", 1)
    except Exception:
        # This is a fault of ours, and a report of it needs the traceback.
        return _fail(failures, traceback.format_exc().rstrip(), 1)
    finally:
        failures.Free()
    return 0


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="slgfem",
        description="Solve diffusion problems with rough coefficients by the SL-GFEM.",
    )
    parser.add_argument("--version", action="version", version=version("dolfinx-slgfem"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"{__package__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    with ExitStack() as stack:
        if MPI.COMM_WORLD.rank > 0:
            stack.enter_context(redirect_stdout(io.StringIO()))
            stack.enter_context(redirect_stderr(io.StringIO()))
        return parser.parse_args(argv)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each of rank 0's warnings once, as one line."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if MPI.COMM_WORLD.rank == 0 and str(message) not in seen:
            seen.add(str(message))
            _say(f"slgfem: warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"out of memory: lower the mesh's cells or subdivisions. {error}".rstrip()
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__


def _say(text: str) -> None:
    """Print to standard error. Text from a user's file must not steer the terminal."""
    safe = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    print(safe, file=sys.stderr, flush=True)


def _fail(comm: MPI.Intracomm, message: str, status: int) -> int:
    """Print the message once. If other ranks go on, they would wait for ever: end them."""
    everyone = comm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE
    while not everyone.Test():
        if time.monotonic() > deadline:
            _say(message)
            time.sleep(1)  # the launcher drops what it has not yet passed on
            MPI.COMM_WORLD.Abort(status)
        time.sleep(0.01)
    if comm.rank == 0:
        _say(message)
    # A launcher may kill rank 0, before it has printed, once another has ended with an error.
    comm.Barrier()
    return status
