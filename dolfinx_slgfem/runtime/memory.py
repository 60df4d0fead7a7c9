"""Memory: refusing work that cannot fit, and allocating many small arrays well."""

from pathlib import Path

import numpy as np
import psutil

from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Arena", "machine_memory", "require_memory"]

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


class Arena:
    """Cuts arrays from slabs of 16 MB, for which NumPy asks for huge pages.

    A gigabyte in small arrays takes a second in page faults, and streams more slowly after.
    """

    def __init__(self) -> None:
        self._free = np.empty(0)

    def empty(self, rows: int, columns: int) -> Floats:
        """A new array, not initialized."""
        size = rows * columns
        if size > len(self._free):
            self._free = np.empty(max(2**21, size))
        array, self._free = self._free[:size], self._free[size:]
        return array.reshape(rows, columns)
