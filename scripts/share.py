"""Usage: python scripts/share.py VENV

Shows the packages of this Python to the new virtual environment VENV, as if they were its own.
`--system-site-packages` would not do: in the official images Python is itself in a virtual
environment, whose packages one made from it never sees.
"""

import os
import shlex
import shutil
import site
import sys
import sysconfig
from collections.abc import Iterator
from importlib.metadata import entry_points
from pathlib import Path

# A shell script and a Python program at once, since `#!` cannot name a path with a space.
LAUNCHER = """#!/bin/sh
'''exec' {python} "$0" "$@"
'''
import sys
from pkgutil import resolve_name
sys.exit(resolve_name("{module}:{function}")())
"""
# What the activation of a conda environment may tell its C compiler.
COMPILER_VARIABLES = ("CFLAGS", "CPPFLAGS", "LDFLAGS", "SDKROOT", "CONDA_BUILD_SYSROOT")


def conda_compiler() -> dict[str, str]:
    """The variables with which conda's own compiler works when its environment is not active."""
    if not Path(sys.prefix, "conda-meta").exists():
        return {}
    program, *flags = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    path = shutil.which(program, path=Path(sys.prefix, "bin"))
    if path is None:
        return {}
    variables = {name: os.environ[name] for name in COMPILER_VARIABLES if name in os.environ}
    return variables | {"CC": shlex.join([path, *flags])}


def start_up(venv: Path) -> Iterator[str]:
    """Statements that the environment's Python runs when it starts."""
    yield "import os, site"
    for folder in sys.path:
        if folder.endswith(("site-packages", "dist-packages")):
            yield f"site.addsitedir({folder!a})"

    # mpi4py and Jupyter look for these under the prefix of the running Python alone.
    prefixes = [Path(sys.prefix), *([Path(site.getuserbase())] if site.ENABLE_USER_SITE else [])]
    for name, pattern in {
        "MPI4PY_LIBMPI": "lib/libmpi.so*",
        "JUPYTER_PATH": "share/jupyter",
        "JUPYTER_CONFIG_PATH": "etc/jupyter",
    }.items():
        found = [path for prefix in prefixes for path in sorted(prefix.glob(pattern))]
        if found:
            paths = found if name == "MPI4PY_LIBMPI" else [venv / pattern, *found]
            yield f"os.environ.setdefault({name!r}, {os.pathsep.join(map(str, paths))!a})"
    lab = Path(sys.prefix, "share/jupyter/lab")
    if lab.exists():
        has_its_own = f"os.path.exists({str(venv / 'share/jupyter/lab')!a})"
        yield f"{has_its_own} or os.environ.setdefault('JUPYTERLAB_DIR', {str(lab)!a})"
    for name, value in conda_compiler().items():
        yield f"os.environ.setdefault({name!r}, {value!a})"


def add_programs(folder: Path) -> None:
    """Write a launcher into `folder` for each program of this Python, and for its `mpiexec`.

    pip installs no programs for the packages that it finds, and theirs run the other Python.
    """
    python = shlex.quote(str(folder / "python"))
    for program in entry_points(group="console_scripts"):
        path = folder / program.name
        if not path.exists():
            text = LAUNCHER.format(python=python, module=program.module, function=program.attr)
            path.write_text(text)
            path.chmod(0o755)
    # The launcher that belongs to this MPI, also once this Python is no longer on the PATH.
    mpiexec = shutil.which("mpiexec", path=Path(sys.prefix, "bin"))
    if mpiexec:
        (folder / "mpiexec").write_text(f'#!/bin/sh\nexec {shlex.quote(mpiexec)} "$@"\n')
        (folder / "mpiexec").chmod(0o755)


if __name__ == "__main__":
    venv = Path(sys.argv[1]).absolute()
    packages = sysconfig.get_path("purelib", "venv", {"base": str(venv)})
    Path(packages, "installed-dolfinx.pth").write_text("; ".join(start_up(venv)) + "\n")
    add_programs(venv / "bin")
