"""The error that a mesh leaves in a number, from the same number on a better mesh."""

__all__ = ["SAFETY", "mesh_error"]

# If the better mesh leaves the share r of the error, that is the change over 1 − r. Halving the
# cells leaves 1/4 of a smooth solution's, and 1/2 where a crack or a condition ends on a side. The
# next degree leaves almost none of the first, and about a third of the second.
SAFETY = {"finer": 2.0, "degree": 1.5}


def mesh_error(value: float, better: float, kind: str) -> float:
    """That of `value`, given the `better` one on a `"finer"` mesh or of the next `"degree"`."""
    return SAFETY[kind] * abs(value - better)
