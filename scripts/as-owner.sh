#!/bin/sh
# Usage: sh scripts/as-owner.sh COMMAND...
#
# Runs COMMAND as the owner of the current folder. A container starts as root, and what root writes
# into a mounted folder, its owner could neither change nor remove.
set -eu
if [ "$(id -u)" != 0 ] || [ "$(stat -c %u .)" = 0 ]; then
    exec "$@"
fi
user=$(stat -c %u .)
group=$(stat -c %g .)

# Some programs need a home that they can write to, and a name for the user.
HOME=$(mktemp -d)
chown "$user:$group" "$HOME"
export HOME USER=slgfem LOGNAME=slgfem
exec setpriv --reuid="$user" --regid="$group" --clear-groups "$@"
