#!/bin/sh
# Usage, from the root of a clone and with `slgfem` on PATH: sh scripts/warm.sh FOLDER
#
# Runs some demos to fill FOLDER with compiled kernels, forms and fonts, and opens it to all users.
# A later run finds them with XDG_CACHE_HOME=FOLDER and NUMBA_CACHE_DIR=FOLDER/numba.
set -eu
mkdir -p "$1"
XDG_CACHE_HOME=$(CDPATH='' cd -- "$1" && pwd -P)
NUMBA_CACHE_DIR=$XDG_CACHE_HOME/numba
export XDG_CACHE_HOME NUMBA_CACHE_DIR
python -m compileall -q dolfinx_slgfem

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -R demos meshes "$scratch"
cd "$scratch"
slgfem demo
python demos/tour.py
for case in l_shape micrograph bracket reservoirs/pumping_test equations/fibre_composite; do
    slgfem solve "demos/$case.toml"
done

# Numba does not read a cache to which it cannot write.
chmod -R a+rwX "$XDG_CACHE_HOME"
