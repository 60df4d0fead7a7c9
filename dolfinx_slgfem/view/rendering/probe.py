"""Whether and how VTK can render here. Where it cannot it crashes, so another process tries."""

import os
import subprocess
import sys
from functools import cache

from dolfinx_slgfem.runtime.notices import warn

__all__ = ["can_render_or_warn", "has_display", "require_rendering"]

_CANNOT_RENDER = (
    "VTK cannot render here, for lack of a display, EGL or OSMesa "
    "(on Debian and Ubuntu: apt install libegl1 libgl1-mesa-dri)"
)

_WITHOUT_DISPLAY = ("vtkEGLRenderWindow", "vtkOSOpenGLRenderWindow")
_TRIAL = """
import contextlib
with contextlib.suppress(ImportError):
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.Render()
if window.SupportsOpenGL():
    print(window.GetClassName())
"""


@cache
def _window_class() -> str | None:
    """The name of the class of VTK's windows, or None if they do not work."""
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _TRIAL],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=60,
        )
        name = trial.stdout.split()[-1].decode()
    except (OSError, subprocess.SubprocessError, IndexError):
        return None
    if name in _WITHOUT_DISPLAY:
        # Else VTK tries the display first, and complains, for each window.
        os.environ["VTK_DEFAULT_OPENGL_WINDOW"] = name
    return name


def can_render_or_warn() -> bool:
    """Whether VTK can draw. If not, a warning names the missing packages and the stand-in."""
    if _window_class() is None:
        warn(f"{_CANNOT_RENDER}. Matplotlib draws a flat picture instead.")
    return _window_class() is not None


def has_display() -> bool:
    """Whether VTK can open a window."""
    return _window_class() not in (None, *_WITHOUT_DISPLAY)


def require_rendering() -> None:
    """Raise a `RuntimeError` that names the missing packages, if VTK cannot draw."""
    if _window_class() is None:
        raise RuntimeError(_CANNOT_RENDER)
