"""Names as users type them."""

from collections.abc import Iterable

__all__ = ["spelled_as"]


def spelled_as(name: object, known: Iterable[str]) -> str | None:
    """`name` if it is known, or else the only known one that differs by case or outer spaces."""
    known = list(known)
    if name in known:
        return str(name)
    alike = {other for other in known if other.strip().casefold() == str(name).strip().casefold()}
    return alike.pop() if len(alike) == 1 else None
