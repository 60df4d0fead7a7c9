"""The manual's pages, and a shell that runs their commands."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from support.launch import launch_environment, launcher

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted({*ROOT.glob("docs/**/*.md")} - {*ROOT.glob("docs/site/*")})]
# The environment is set up already, `make test` runs one quick file, and there is no Slurm here.
PRELUDE = f"""
PATH={shlex.quote(str(Path(sys.executable).parent))}:$PATH
export PYTEST_ADDOPTS={shlex.quote(shlex.quote(str(ROOT / "tests/cli/test_expression.py")))}
unset MAKEFLAGS MAKELEVEL ARGS
make() {{ command make -f {shlex.quote(str(ROOT / "Makefile"))} SETUP=: "$@"; }}
srun() {{ {shlex.join(launcher(2))} "$@"; }}
SCRATCH=$PWD
"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def lay_out_clone(folder):
    """The files of a clone that the manual's snippets read, with a coarser cube."""
    for name in ("meshes", "demos"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*results"))
    cube = Path("docs/images/explorer/cube.toml")
    (folder / cube.parent).mkdir(parents=True)
    (folder / cube).write_text((ROOT / cube).read_text().replace("ions = 8", "ions = 3"))
    return folder


def run_commands(commands, folder):
    """What these shell commands print."""
    done = subprocess.run(
        ["bash", "-ec", PRELUDE + commands],
        cwd=folder,
        env=launch_environment(),
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
