"""Refusal of work that cannot fit in memory, before anything is allocated."""

from pathlib import Path

import psutil

__all__ = ["machine_memory", "require_memory"]

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    """The bytes of memory of this machine, or of the container that this process runs in."""
    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise a `ValueError` if `what` needs `size` bytes on this machine and it has fewer."""
    if size > (limit := machine_memory()):
        raise ValueError(
            f"{what} needs about {min(size, 1e300) / 1e9:.3g} GB of memory, "
            f"and this machine has {limit / 1e9:.3g} GB: {remedy}"
        )
