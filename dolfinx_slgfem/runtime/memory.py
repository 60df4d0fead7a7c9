"""Refusal of work that cannot fit in memory, before anything is allocated."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

__all__ = ["machine_memory", "require_memory"]

_ROOT = Path("/")


def machine_memory() -> int:
    """The bytes of memory of this machine, or of the container or batch job that runs here."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups():
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += map(int, re.findall(r"^\d+$", _text(group / name), re.MULTILINE))
        # Version 1 also tells the limit of the groups above, which a container cannot see.
        statistics = _text(group / "memory.stat")
        limits += map(int, re.findall(r"hierarchical_memory_limit (\d+)", statistics))
    return min(limits)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise a `ValueError` if `what` needs `size` bytes on this machine and it has fewer."""
    limit = machine_memory()
    if size > limit:
        is_capped = limit < psutil.virtual_memory().total
        raise ValueError(
            f"{what} needs about {min(size, 1e300) / 1e9:.3g} GB of memory, "
            f"and this machine has {limit / 1e9:.3g} GB"
            f"{' for this job or container' if is_capped else ''}: {remedy}"
        )


def _control_groups() -> Iterator[Path]:
    """The folders of this process's memory cgroups, of version 1 or 2, and of all above them.

    Slurm limits a job and its steps, and runs each task in a group below those.
    """
    own: dict[str, Path] = {}
    for controllers, path in re.findall(r"\d+:(.*?):(.*)", _text(_ROOT / "proc/self/cgroup")):
        own |= dict.fromkeys(controllers.split(","), Path(path))
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    table = _text(_ROOT / "proc/self/mountinfo")
    for top, folder, kind, options in re.findall(mounts, table, re.MULTILINE):
        if kind == "cgroup2" or "memory" in options.split(","):
            # A container's mount starts at its own group, and not at the root.
            group = own.get("" if kind == "cgroup2" else "memory", Path())
            below = group.relative_to(top) if group.is_relative_to(top) else Path()
            yield from (_ROOT / folder.lstrip("/") / path for path in (below, *below.parents))


def _text(path: Path) -> str:
    """A file of the kernel's, or nothing where this system lacks it or hides it."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
