#!/bin/sh
# Usage, from the root of a clone: sh scripts/setup.sh VENV [EXTRA...]
#
# Makes the virtual environment VENV unless it exists, and installs this package into it, editable,
# with the given extras. DOLFINx is the one that is installed, or else conda-forge's, or else the
# wheel. Each step prints one line, and what the installers print goes to VENV/setup.log.
#
#   DOLFINX_FROM    conda or wheel: install that build, whatever else there is
#   PYTHON          the interpreter to use, with its DOLFINx or the wheel
#   UV_RESOLUTION   install with uv, and choose versions in this way, such as lowest-direct
set -eu
venv=$1
shift
python=$venv/bin/python
log=$venv/setup.log
wanted=${DOLFINX_FROM:-}
# Each of these files exists while its step runs, so the next set-up knows of an interruption.
creating=$venv/.creating
installing=$venv/.installing

START_OVER="To start over, remove $venv, or choose another folder: make VENV=/some/folder"
NEW_ENOUGH='import sys; sys.exit(sys.version_info < (3, 12))'
SEES_DOLFINX='import importlib.util as u, sys; sys.exit(not u.find_spec("dolfinx"))'
# The package's own check, which needs nothing that DOLFINx does not bring.
RUNS_DOLFINX='import dolfinx_slgfem, dolfinx'
EGG_INFO_HERE='import sys; print("[egg_info]\negg_base =", sys.prefix.replace("%", "%%"))'
CAN_COMPILE='import os, shlex, shutil, sys, sysconfig
compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
headers = os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h"))
sys.exit(not (shutil.which(compiler) and headers))'

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

give_up() {
    fail "$1" "Get DOLFINx 0.11 with real scalars in one of these ways, then run make again:" \
        "  conda:   put micromamba, mamba or conda on PATH" \
        "  Docker:  docker build -t slgfem . && docker run --rm -it slgfem bash" \
        "See docs/docker.md."
}

logged() {
    "$@" >>"$log" 2>&1 && return
    cat "$log" >&2
    fail "The installation failed, for the reason above. That output is kept in $log." \
        "Run make again, or see docs/docker.md for other ways to install."
}

absolute() { CDPATH='' cd -- "$1" && pwd -P; }

passes() { "$1" -c "$2" </dev/null >/dev/null 2>&1; }

require_dolfinx() {
    "$1" -c "try: $RUNS_DOLFINX
except ImportError as error: raise SystemExit(error)"
}

# Every interpreter worth a try, one a line, the user's own first. Some will not start.
interpreters() (
    [ -z "${PYTHON:-}" ] || { echo "$PYTHON" && return; }
    IFS=:
    for folder in $PATH; do
        printf '%s\n' "$folder/python3" "$folder"/python3.[1-9][0-9]
    done
    # The shims of pyenv fail for a version that is installed but not selected.
    root=$(pyenv root 2>/dev/null) || root=${PYENV_ROOT:-${HOME:-}/.pyenv}
    printf '%s\n' "$root"/versions/3.*/bin/python3
)

# Runs the function $1 on each recent interpreter until it succeeds.
try_each() {
    interpreters | {
        while IFS= read -r candidate; do
            passes "$candidate" "$NEW_ENOUGH" && "$1" "$candidate" </dev/null && exit 0
        done
        exit 1
    }
}

on_installed_dolfinx() {
    passes "$1" "$RUNS_DOLFINX" || return 1
    if "$1" -m venv --without-pip "$venv" && "$1" scripts/share.py "$venv" &&
        passes "$python" "$RUNS_DOLFINX"; then
        echo "Using the DOLFINx of $1."
        passes "$python" 'import pip' || "$python" -m ensurepip >/dev/null 2>&1 || true
    else
        echo "Leaving out the DOLFINx of $1, which does not run in another environment."
        rm -rf "${venv:?}"/*
        return 1
    fi
}

find_conda() {
    # Where these are shell functions, the two variables name their programs.
    for program in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
        [ -n "$program" ] && command -v "$program" && return
    done
    return 1
}

on_conda_forge() {
    conda=$(find_conda) || return 1
    prefix=$(absolute "$venv")/conda
    case $prefix in *[[:space:]]*)
        echo "Leaving out conda, whose Python cannot compile forms in a folder with a space."
        return 1
        ;;
    esac
    echo "Installing conda-forge's DOLFINx with $conda, which takes a minute or more (log: $log)."
    # Left to itself, conda may choose BLIS with the reference LAPACK, which is far slower.
    # `run` gives share.py the compiler's variables, and -s keeps the user's packages out.
    "$conda" create --yes --prefix "$prefix" --override-channels --channel conda-forge \
        fenics-dolfinx=0.11 'petsc=*=*real*' 'libblas=*=*openblas' mpich python=3.12 pip \
        </dev/null >"$log" 2>&1 &&
        "$prefix/bin/python" -m venv --without-pip "$venv" >>"$log" 2>&1 &&
        "$conda" run --prefix "$prefix" "$prefix/bin/python" -s scripts/share.py "$venv" \
            >>"$log" 2>&1 &&
        require_dolfinx "$python" >>"$log" 2>&1 && return
    cat "$log" >&2
    echo "Leaving out conda-forge's DOLFINx, for the reason above."
    rm -rf "${venv:?}"/*
    return 1
}

on_plain_python() {
    rm -rf "${venv:?}"/*
    passes "$1" 'import ensurepip' && "$1" -m venv "$venv" && echo "Using $1."
}

on_uv() {
    command -v uv >/dev/null &&
        uv venv --quiet --seed --allow-existing --python "${PYTHON:-3.12}" "$venv" &&
        echo "Using a Python from uv."
}

need_wheel_platform() {
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        give_up "Found no usable DOLFINx, and its wheel is for Linux x86_64, not for $(uname -sm)."
}

# Fills the empty folder VENV, and sets `origin` to where its DOLFINx comes from.
create() {
    origin=installed
    if [ -z "$wanted" ] && try_each on_installed_dolfinx; then return; fi
    if python3 -S -c "$SEES_DOLFINX" 2>/dev/null; then
        require_dolfinx python3
        fail "The DOLFINx on PYTHONPATH would hide a new one. Unset PYTHONPATH, or DOLFINX_FROM."
    fi

    origin=conda
    if [ "$wanted" = conda ]; then
        find_conda >/dev/null || fail "DOLFINX_FROM=conda needs micromamba, mamba or conda on PATH."
        on_conda_forge || fail "conda-forge's DOLFINx was not installed into $venv."
        return
    fi
    if [ -z "$wanted${PYTHON:-}" ] && on_conda_forge; then return; fi

    origin=wheel
    need_wheel_platform
    try_each on_plain_python || on_uv ||
        give_up "Found no usable DOLFINx, and no Python 3.12 or later that has venv and pip.
Install one (Ubuntu: apt install python3-venv python3-dev gcc; or install uv), or name it in PYTHON."
}

# The mark is hidden, so it goes last, and an interrupted removal is taken up again.
discard() { rm -rf "${venv:?}"/* && rm -rf "$venv"; }

case $wanted in
"" | conda | wheel) ;;
*) fail "DOLFINX_FROM is '$wanted', but must be conda or wheel." ;;
esac
trap 'exit 130' HUP INT TERM

if [ -e "$creating" ]; then
    echo "Making $venv anew, since its set-up was interrupted."
    discard
fi
# An environment on another's DOLFINx may have broken during its set-up, or have lost that DOLFINx.
for shared in "$venv"/lib/python*/site-packages/installed-dolfinx.pth; do
    { [ -e "$shared" ] && passes "$python" "$NEW_ENOUGH"; } || break
    if [ -e "$venv/installed-base" ]; then
        passes "$python" "$SEES_DOLFINX" ||
            fail "The DOLFINx on which $venv was made is gone: activate its environment." "$START_OVER"
    elif ! passes "$python" "$RUNS_DOLFINX"; then
        echo "Making $venv anew, since its set-up never finished and its DOLFINx does not run."
        : >"$creating"
        discard
    fi
done

[ -e "$venv" ] || mkdir -p "$venv"
contents=$(ls -A "$venv")
if [ -z "$contents" ]; then
    : >"$creating"
    trap discard EXIT
    create
    echo "$origin" >"$venv/dolfinx-from"
    trap - EXIT
    rm "$creating"
fi
passes "$python" "$NEW_ENOUGH" ||
    fail "$venv is not a working environment of Python 3.12 or later on this system." "$START_OVER"
origin=$(cat "$venv/dolfinx-from" 2>/dev/null) || origin=
[ "${wanted:-$origin}" = "$origin" ] ||
    fail "$venv exists, and was not made with DOLFINX_FROM=$wanted." "$START_OVER"

# A stamp for each extra says for which clone and which pyproject.toml it was installed.
state="$(pwd -P) $(cksum <pyproject.toml)${UV_RESOLUTION:+ $UV_RESOLUTION}"
installed=true
[ ! -e "$installing" ] || installed=false
for extra in base "$@"; do
    [ "$(cat "$venv/installed-$extra" 2>/dev/null)" = "$state" ] || installed=false
done
! $installed || exit 0

extras=$(IFS=, && echo "$*")
if [ "$origin" = wheel ] || ! passes "$python" "$SEES_DOLFINX"; then
    need_wheel_platform
    extras=wheels${extras:+,$extras}
fi
target=.${extras:+[$extras]}
echo "Installing $target into $venv, which takes a minute or two the first time (log: $log)."
if [ -n "${UV_RESOLUTION:-}" ]; then
    # uv would keep any installed version that is allowed.
    install() {
        { command -v uv || "$python" -m pip install uv; } &&
            PATH=$PATH:$venv/bin uv pip install --python "$python" --reinstall \
                --resolution "$UV_RESOLUTION" "$@"
    }
elif passes "$python" 'import pip'; then
    install() { "$python" -m pip install --disable-pip-version-check "$@"; }
elif command -v uv >/dev/null; then
    install() { uv pip install --python "$python" "$@"; }
else
    fail "The Python of $venv has no pip. Install pip (Debian: apt install python3-pip) or uv."
fi
# setuptools would write an egg-info into the clone, and fail on one that belongs to another user.
rm -rf dolfinx_slgfem.egg-info 2>/dev/null || true
DIST_EXTRA_CONFIG=$(absolute "$venv")/setuptools.cfg
export DIST_EXTRA_CONFIG
"$python" -c "$EGG_INFO_HERE" >"$DIST_EXTRA_CONFIG"
: >"$log"
if [ -e "$installing" ] && [ -n "$origin" ]; then
    # pip writes INSTALLER after a package's files, but takes it as installed even without.
    for details in "$venv"/lib/python*/site-packages/*.dist-info; do
        [ -e "$details/INSTALLER" ] || rm -rf "$details"
    done
fi
: >"$installing"
logged install --editable "$target"
rm "$installing"
case ",$extras," in *,lab,*)
    # Jupyter would take the user's or the other environment's kernel of this name.
    echo "Making $venv the kernel of its notebooks."
    # Saving a demo writes the kernel's label into it, so that is the one which the demos have.
    logged "$python" -m ipykernel install --sys-prefix --display-name "Python 3"
    ;;
esac

echo "Checking DOLFINx and the C compiler."
require_dolfinx "$python" || fail "$START_OVER"
passes "$python" "$CAN_COMPILE" ||
    fail "DOLFINx compiles forms, so it needs a C compiler and the headers of Python." \
        "Debian and Ubuntu: apt install gcc python3-dev"
for extra in base "$@"; do
    echo "$state" >"$venv/installed-$extra"
done
