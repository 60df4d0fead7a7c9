"""Each node's count of modes and its eigenvalues, which the file of every kind of space holds."""

from typing import Any

import numpy as np

from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["read_spectra", "spectra_arrays"]


def spectra_arrays(counts: Integers, spectra: dict[int, Floats]) -> dict[str, Any]:
    """Their arrays, by name."""
    listed = [spectra[node] for node in range(len(counts))]
    return {
        "space/mode_counts": counts.astype("<i8"),
        "space/eigenvalue_counts": np.array([len(values) for values in listed], "<i8"),
        "space/eigenvalues": np.concatenate(listed).astype("<f8"),
    }


def read_spectra(reader: Reader, nodes: int) -> tuple[Integers, dict[int, Floats]]:
    """Each node's number of modes, and its eigenvalues."""
    counts = reader.whole("space/mode_counts", "<i8", (nodes,))
    lengths = reader.whole("space/eigenvalue_counts", "<i8", (nodes,))
    if ((counts < 0) | (counts > lengths)).any():
        raise ValueError("the file is damaged: /space/mode_counts does not fit the eigenvalues")
    values = reader.whole("space/eigenvalues", "<f8", (sum(lengths.tolist()),))
    return counts, dict(enumerate(np.split(values, lengths.cumsum()[:-1])))
