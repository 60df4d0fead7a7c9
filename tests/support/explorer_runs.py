"""Programs that the explorer's tests start, and the surroundings that they start them in."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

SLGFEM = [sys.executable, "-m", "dolfinx_slgfem"]
NO_DISPLAY = {
    name: value
    for name, value in os.environ.items()
    if name not in ("DISPLAY", "WAYLAND_DISPLAY", "VTK_DEFAULT_OPENGL_WINDOW")
}
NO_EGL = NO_DISPLAY | {
    "__EGL_VENDOR_LIBRARY_FILENAMES": "/no/such/file.json",
    "VTK_DEFAULT_OPENGL_WINDOW": "vtkEGLRenderWindow",  # even where OSMesa is installed
}


@contextmanager
def running(command, env):
    """A program, which must end cleanly on Ctrl-C."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
            process.send_signal(signal.SIGINT)
            process.errors = process.communicate(timeout=30)[1]
            assert process.returncode == 0, process.errors
            assert "Traceback" not in process.errors
        finally:
            process.kill()
