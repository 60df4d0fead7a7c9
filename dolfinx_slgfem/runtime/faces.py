"""A public class is a thin face on a plain object, its core, which the package passes openly.

So the core's attributes need no underscores, and yet are no promise to users.
"""

__all__ = ["Face", "core", "face"]


class Face[Core]:
    _core: Core


def core[Core](public: Face[Core]) -> Core:
    """The object behind a face."""
    return public._core


def face[F: Face](cls: type[F], inner: object, **outer: object) -> F:
    """A face of the class `cls` on a core that exists already, with the `outer` faces it shows."""
    public = cls.__new__(cls)
    public._core = inner
    for name, value in outer.items():
        setattr(public, f"_{name}", value)
    return public
