"""The choices of scripts/setup.sh, on a mock machine: real venvs, with mock installers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BASE_PYTHON = Path(sys._base_executable).resolve()
PACKAGES = f"lib/python3.{sys.version_info.minor}/site-packages"

# Logs what it is asked to install, and installs the mock DOLFINx for the extra `wheels`.
PIP = """import os, shutil, sys, sysconfig
if os.environ.get("MOCK_KILL") == "pip":
    for name in ("half-1.dist-info", "whole-1.dist-info/INSTALLER"):
        os.makedirs(sysconfig.get_path("purelib") + "/" + name)
    os.kill(os.getppid(), 9)
    sys.exit(1)
with open(os.environ["HOME"] + "/pip.log", "a") as log:
    print(sys.argv[-1], file=log)
print("Collecting a package")
if "wheels" in sys.argv[-1]:
    shutil.copytree(os.environ["HOME"] + "/wheel", sysconfig.get_path("purelib"), dirs_exist_ok=1)
sys.exit(int(os.environ.get("MOCK_PIP_STATUS", 0)))
"""


# Like mpi4py's wheel, it looks for MPI where it is told to, or under the running Python's prefix.
WHEEL_MPI = """import os, sys
paths = os.environ.get("MPI4PY_LIBMPI", sys.prefix + "/lib/libmpi.so.12").split(":")
if not any(map(os.path.exists, paths)):
    raise RuntimeError("cannot load MPI library")
"""


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


def add_dolfinx(folder, version="0.11.0", scalar="float64"):
    facts = f"__version__, default_scalar_type, has_petsc4py = {version!r}, {scalar!r}, True"
    write(folder / "dolfinx.py", facts)


def add_dependencies(folder):
    for name in ("mpi4py/__init__.py", "mpi4py/MPI.py", "petsc4py/__init__.py"):
        write(folder / name)
    write(folder / "petsc4py/PETSc.py", "class Sys: hasExternalPackage = ['mumps'].__contains__")
    write(folder / "numpy.py", "dtype, float64 = str, 'float64'")


class Machine:
    """A home folder with a clone in it, and a PATH that has no Python yet."""

    def __init__(self, home, clone="my clone"):
        self.home = home
        self.bin = home / "bin"
        self.clone = home / clone
        self.env = {"HOME": str(home), "PATH": str(self.bin), "CC": "sh"}
        self.program("uname", "echo Linux x86_64")
        for tool in ("sh", "cat", "cksum", "cp", "ls", "mkdir", "rm"):
            (self.bin / tool).symlink_to(shutil.which(tool))
        for name in ("scripts", "dolfinx_slgfem/runtime"):
            shutil.copytree(ROOT / name, self.clone / name)
        for name in ("Makefile", "pyproject.toml", "dolfinx_slgfem/__init__.py"):
            shutil.copy(ROOT / name, self.clone / name)
        write(home / "pip/__init__.py")
        write(home / "pip/__main__.py", PIP)
        add_dolfinx(home / "wheel")
        add_dependencies(home / "wheel")
        self.make_venv = (
            f'for venv; do :; done; "{BASE_PYTHON}" -m venv --without-pip "$venv" && '
            f'cp -r "$HOME/pip" "$venv/{PACKAGES}"'
        )

    def program(self, path, script):
        write(self.bin / path, f"#!/bin/sh\n{script}\n")

    def python(self, path):
        """A recent Python that has no packages."""
        self.program(
            path,
            f'if [ "$2" = venv ]; then {self.make_venv}; exit; fi\n'
            f'[ "$2" = "import ensurepip" ] || exec "{BASE_PYTHON}" -S "$@"',
        )

    def official_image(self, **dolfinx):
        """`python3` is a venv with mpi4py and pip, and DOLFINx is on PYTHONPATH."""
        venv = self.home / "dolfinx-env"
        subprocess.run(["sh", "-c", self.make_venv, "sh", venv], env=self.env, check=True)
        add_dependencies(venv / PACKAGES)
        add_dolfinx(self.home / "real", **dolfinx)
        self.env |= {"PATH": f"{venv}/bin:{self.bin}", "PYTHONPATH": str(self.home / "real")}
        return venv

    def active_wheels(self):
        """`python3` is a venv that has the extra `wheels`, and so an MPI under its prefix."""
        venv = self.official_image()
        del self.env["PYTHONPATH"]
        add_dolfinx(venv / PACKAGES)
        write(venv / PACKAGES / "mpi4py/MPI.py", WHEEL_MPI)
        write(venv / "lib/libmpi.so.12")
        write(venv / "bin/mpiexec", '#!/bin/sh\necho "its own mpiexec" "$@"')
        return venv

    def conda(self, name="micromamba"):
        """A conda whose environments have DOLFINx, MPI, and a compiler that needs its flags."""
        write(self.home / "forge/conda-meta/history")
        write(self.home / "forge/bin/conda-cc")
        write(self.home / "forge/bin/mpiexec", "#!/bin/sh\necho mpiexec of conda")
        self.program(
            name,
            f"""if [ "$1" = run ]; then shift 3; CC=conda-cc CFLAGS=-Iconda exec "$@"; fi
            echo "$*" >"$HOME/conda.log"
            set -- "$4"
            {self.make_venv}
            [ -z "$MOCK_KILL" ] || {{ kill "-$MOCK_KILL" $PPID; exit 1; }}
            [ -z "$MOCK_OFFLINE" ] || {{ echo "no route to the channel"; exit 1; }}
            cp -r "$HOME"/forge/* "$venv" && cp -r "$HOME"/wheel/* "$venv/{PACKAGES}"
            """,
        )

    def run(self, *command):
        return subprocess.run(
            command, cwd=self.clone, env=self.env, capture_output=True, text=True, timeout=60
        )

    def set_up(self, *extras):
        result = self.run("sh", "scripts/setup.sh", ".venv", *extras)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def refusal(self):
        result = self.run("sh", "scripts/setup.sh", ".venv")
        assert result.returncode != 0
        assert "Traceback" not in result.stderr
        return result.stderr

    @property
    def installs(self):
        log = self.home / "pip.log"
        return log.read_text().split() if log.exists() else []


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_official_image_keeps_its_dolfinx_and_its_packages(machine):
    machine.official_image()
    machine.set_up("test")
    assert machine.installs == [".[test]"]
    found = machine.run(".venv/bin/python", "-c", "import mpi4py; print(mpi4py.__file__)")
    assert found.stdout.startswith(str(machine.home / "dolfinx-env"))


@pytest.mark.parametrize(
    ("dolfinx", "cause"), [({"scalar": "complex128"}, "complex"), ({"version": "0.9.0"}, "too old")]
)
def test_unusable_dolfinx_on_pythonpath_is_named(machine, dolfinx, cause):
    machine.official_image(**dolfinx)
    assert cause in machine.refusal()
    assert not (machine.clone / ".venv").exists()


def test_installed_dolfinx_wins_over_an_earlier_python(machine):
    machine.official_image()
    machine.python("../first/python3")
    machine.env["PATH"] = f"{machine.home}/first:{machine.env['PATH']}"
    assert "dolfinx-env" in machine.set_up()
    assert machine.installs == ["."]


@pytest.mark.parametrize("place", ["python3.13", "../.pyenv/versions/3.12.1/bin/python3"])
def test_python_is_found_behind_broken_shims(machine, place):
    machine.program("python3", "exit 1")
    machine.program("python3.12", "echo 'pyenv: python3.12: command not found' >&2; exit 127")
    machine.program("pyenv", 'echo "$HOME/.pyenv"')
    machine.python(place)
    assert place.removeprefix("..") in machine.set_up("view")
    assert machine.installs == [".[wheels,view]"]


def test_python_can_be_named(machine):
    machine.python("python3")
    machine.python("../chosen")
    machine.env["PYTHON"] = str(machine.home / "chosen")
    assert "chosen" in machine.set_up()


def test_uv_is_asked_last(machine):
    machine.program("uv", machine.make_venv)
    machine.set_up()
    assert machine.installs == [".[wheels]"]


@pytest.mark.parametrize("platform", ["Linux x86_64", "Darwin arm64", "Linux aarch64"])
def test_otherwise_it_says_what_to_do(machine, platform):
    machine.program("uname", f"echo {platform}")
    if platform != "Linux x86_64":
        machine.python("python3")
    message = machine.refusal()
    assert "micromamba, mamba or conda" in message and "docker build" in message
    assert ("Python 3.12" if platform == "Linux x86_64" else platform) in message
    assert not (machine.clone / ".venv").exists()


@pytest.fixture
def conda_machine(tmp_path):
    """A machine that could install either build."""
    machine = Machine(tmp_path, "clone")
    machine.python("python3")
    machine.conda()
    return machine


@pytest.mark.parametrize("program", ["micromamba", "mamba", "conda"])
def test_conda_forge_works_without_its_activation(tmp_path, program):
    machine = Machine(tmp_path, "clone")
    machine.program("uname", "echo Darwin arm64")
    machine.conda(program)
    del machine.env["CC"]
    machine.set_up("test")
    assert machine.installs == [".[test]"]
    assert "--override-channels --channel conda-forge " in (tmp_path / "conda.log").read_text()
    script = "import dolfinx, os; print(os.environ['CC'], os.environ['CFLAGS'])"
    compiler = machine.run(".venv/bin/python", "-c", script).stdout
    assert compiler == f"{machine.clone}/.venv/conda/bin/conda-cc -Iconda\n"
    assert machine.run(".venv/bin/mpiexec").stdout == "mpiexec of conda\n"


@pytest.mark.parametrize(
    ("installed", "wanted", "step", "target"),
    [
        (False, "", "Installing conda-forge's", "."),
        (False, "wheel", "Using /", ".[wheels]"),
        (True, "", "Using the DOLFINx of", "."),
        (True, "conda", "Installing conda-forge's", "."),
        (True, "wheel", "Using /", ".[wheels]"),
    ],
)
def test_the_choice_of_a_build(conda_machine, installed, wanted, step, target):
    if installed:
        base = conda_machine.active_wheels()
        conda_machine.program("python3.12", f'exec "{base}/bin/python3" "$@"')
        conda_machine.env["PATH"] = str(conda_machine.bin)
    conda_machine.env["DOLFINX_FROM"] = wanted
    assert conda_machine.set_up().startswith(step)
    assert conda_machine.installs == [target]


def test_a_build_that_cannot_be_had_is_refused(machine):
    machine.python("python3")
    machine.env["DOLFINX_FROM"] = "spack"
    assert "must be conda or wheel" in machine.refusal()
    machine.env["DOLFINX_FROM"] = "conda"
    assert "needs micromamba" in machine.refusal()
    del machine.env["DOLFINX_FROM"]
    machine.set_up()
    machine.env["DOLFINX_FROM"] = "conda"
    assert "was not made with DOLFINX_FROM=conda" in machine.refusal()


def test_a_conda_that_fails_gives_way_to_the_wheel_unless_it_was_asked_for(conda_machine):
    conda_machine.env |= {"MOCK_OFFLINE": "1", "DOLFINX_FROM": "conda"}
    assert "no route to the channel" in conda_machine.refusal()
    del conda_machine.env["DOLFINX_FROM"]
    assert "Leaving out conda-forge's" in conda_machine.set_up()
    assert conda_machine.installs == [".[wheels]"]
    assert not (conda_machine.clone / ".venv/conda").exists()


def test_a_folder_with_a_space_gets_the_wheel(machine):
    machine.python("python3")
    machine.conda()
    assert "with a space" in machine.set_up()
    assert machine.installs == [".[wheels]"]


@pytest.mark.parametrize("signal", ["TERM", "KILL"])
def test_a_set_up_that_ends_within_conda_starts_anew(conda_machine, signal):
    conda_machine.env["MOCK_KILL"] = signal
    conda_machine.refusal()
    del conda_machine.env["MOCK_KILL"]
    conda_machine.set_up()
    assert conda_machine.installs == ["."]
    assert conda_machine.run(".venv/bin/python", "-c", "import dolfinx").returncode == 0


def test_a_set_up_that_ends_within_pip_forgets_half_installed_packages(machine):
    machine.python("python3")
    machine.env["MOCK_KILL"] = "pip"
    machine.refusal()
    del machine.env["MOCK_KILL"]
    machine.set_up()
    known = (machine.clone / ".venv" / PACKAGES).glob("*.dist-info")
    assert [details.name for details in known] == ["whole-1.dist-info"]


def test_the_lowest_versions_replace_those_that_are_installed(machine):
    machine.python("python3")
    machine.set_up("test")
    machine.program("uv", 'echo "$@"')
    machine.env["UV_RESOLUTION"] = "lowest-direct"
    machine.set_up("test")
    log = (machine.clone / ".venv/setup.log").read_text()
    assert "--reinstall --resolution lowest-direct --editable .[wheels,test]" in log


def test_each_extra_is_installed_once_for_each_pyproject(machine):
    machine.python("python3")
    machine.set_up()
    write(machine.clone / ".venv/mine")
    machine.set_up("test")
    assert machine.set_up() == machine.set_up("test") == ""
    write(machine.clone / "pyproject.toml", "# changed")
    machine.set_up()
    assert machine.installs == [".[wheels]", ".[wheels,test]", ".[wheels]"]
    assert (machine.clone / ".venv/mine").exists()


def test_failed_installation_is_tried_again(machine):
    machine.python("python3")
    machine.env["MOCK_PIP_STATUS"] = "1"
    assert "installation failed" in machine.refusal()
    del machine.env["MOCK_PIP_STATUS"]
    machine.set_up()
    assert len(machine.installs) == 2


def test_missing_compiler_is_named(machine):
    machine.python("python3")
    machine.env["CC"] = "no-such-compiler"
    assert "C compiler" in machine.refusal()


def test_foreign_environment_is_left_alone(machine):
    machine.python("python3")
    write(machine.clone / ".venv/mine")
    assert "VENV=" in machine.refusal()
    assert (machine.clone / ".venv/mine").exists()


@pytest.mark.skipif(not shutil.which("make"), reason="needs the program make")
def test_make_runs_the_command_in_the_chosen_environment(machine):
    machine.python("python3")
    write(machine.clone / "dolfinx_slgfem/__main__.py", "import sys; print(sys.prefix, sys.argv)")
    result = machine.run(shutil.which("make"), "view", "VENV=other env", "ARGS=--serve")
    assert f"{machine.clone}/other env" in result.stdout, result.stderr
    assert "'view', '--serve']" in result.stdout
    assert machine.installs == [".[wheels,view]"]


def test_the_wheels_of_an_active_environment_are_used_with_their_mpi(machine):
    machine.active_wheels()
    assert "Using the DOLFINx of" in machine.set_up()
    assert machine.installs == ["."]
    machine.env["PATH"] = str(machine.bin)
    assert machine.run(".venv/bin/python", "-c", "import mpi4py.MPI").returncode == 0
    assert machine.run(".venv/bin/mpiexec", "-n", "2").stdout == "its own mpiexec -n 2\n"


def test_a_dolfinx_that_runs_only_at_home_gives_way_to_the_wheel(machine):
    base = machine.active_wheels()
    write(base / PACKAGES / "mpi4py/MPI.py", WHEEL_MPI.replace("MPI4PY_LIBMPI", "UNHEEDED"))
    machine.python("python3")
    machine.program("python3.13", f'exec "{base}/bin/python3" "$@"')
    machine.env["PATH"] = str(machine.bin)
    assert "Leaving out the DOLFINx of" in machine.set_up()
    assert machine.installs == [".[wheels]"]


def test_an_environment_whose_set_up_broke_is_made_anew(machine):
    base = machine.active_wheels()
    machine.run(BASE_PYTHON, "-m", "venv", "--without-pip", ".venv")
    write(machine.clone / ".venv" / PACKAGES / "installed-dolfinx.pth", str(base / PACKAGES))
    assert "anew" in machine.set_up()
    assert machine.run(".venv/bin/python", "-c", "import mpi4py.MPI").returncode == 0


def test_a_dolfinx_that_is_gone_is_named_and_not_replaced(machine):
    machine.official_image()
    machine.set_up()
    del machine.env["PYTHONPATH"]
    assert "is gone: activate" in machine.refusal()
    assert machine.installs == ["."]


JUPYTER = """import os, sys
def main():
    print(sys.prefix, os.environ.get("JUPYTERLAB_DIR"), os.environ.get("JUPYTER_PATH"), sep="\\n")
if __name__ == "__main__":
    main()
"""


@pytest.mark.skipif(not shutil.which("make"), reason="needs the program make")
def test_the_jupyter_of_the_base_environment_runs_in_ours(machine):
    base = machine.official_image()
    ours = machine.clone / ".venv"
    write(base / PACKAGES / "jupyterlab.py", JUPYTER)
    write(base / PACKAGES / "ipykernel.py", "import sys; print('kernel of', sys.prefix, sys.argv)")
    details = base / PACKAGES / "jupyterlab-4.dist-info"
    write(details / "METADATA", "Name: jupyterlab")
    write(details / "entry_points.txt", "[console_scripts]\njupyter = jupyterlab:main")
    write(base / "bin/jupyter", f"#!{base}/bin/python\n{JUPYTER}")
    write(base / "share/jupyter/lab/index.html")
    expected = f"{ours}\n{base}/share/jupyter/lab\n{ours}/share/jupyter:{base}/share/jupyter\n"
    assert machine.run(shutil.which("make"), "-s", "lab").stdout.endswith(expected)
    assert machine.run(ours / "bin/jupyter").stdout == expected
    assert f"kernel of {ours}" in (ours / "setup.log").read_text()


@pytest.mark.skipif(not shutil.which("make"), reason="needs the program make")
def test_jupyterlab_may_run_as_root_and_its_kernel_has_the_label_of_the_demos(machine):
    base = machine.official_image()
    for program in "jupyterlab", "ipykernel":
        write(base / PACKAGES / f"{program}.py", "import sys; print(sys.argv[1:])")
    printed = machine.run(shutil.which("make"), "-s", "lab", "ARGS=demos").stdout
    assert printed.endswith("['--allow-root', 'demos']\n")
    assert "'--display-name', 'Python 3']" in (machine.clone / ".venv/setup.log").read_text()


def test_each_step_prints_a_line_and_pip_is_shown_only_if_it_fails(machine):
    machine.python("python3")
    steps = [line.split()[0] for line in machine.set_up().splitlines()]
    assert steps == ["Using", "Installing", "Checking"]
    assert (machine.clone / ".venv/setup.log").read_text() == "Collecting a package\n"
    write(machine.clone / "pyproject.toml", "# changed")
    machine.env["MOCK_PIP_STATUS"] = "1"
    assert machine.refusal().count("Collecting a package") == 1


def test_setuptools_is_told_to_write_nothing_into_the_clone(machine):
    machine.python("python3")
    settings = "import os; print(open(os.environ['DIST_EXTRA_CONFIG']).read())\n"
    write(machine.home / "pip/__main__.py", settings + PIP)
    machine.set_up()
    log = (machine.clone / ".venv/setup.log").read_text()
    assert f"[egg_info]\negg_base = {machine.clone}/.venv\n" in log


@pytest.mark.skipif(os.getuid() != 0, reason="only root can act as another user")
@pytest.mark.parametrize("owner", [0, 1234])
def test_in_a_container_files_go_to_the_owner_of_the_folder(tmp_path, owner):
    os.chown(tmp_path, owner, owner)
    work = 'touch "$1" && test -O "$HOME"'
    command = ["sh", ROOT / "scripts/as-owner.sh", "sh", "-c", work, "sh", "a result"]
    subprocess.run(command, cwd=tmp_path, check=True)
    status = (tmp_path / "a result").stat()
    assert (status.st_uid, status.st_gid) == (owner, owner)
