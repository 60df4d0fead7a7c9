"""The explorer, and its ways in."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from os import PathLike
from typing import Any

from dolfinx_slgfem.public.space import Space
from dolfinx_slgfem.view.flat import FlatScene
from dolfinx_slgfem.view.picture import write_image
from dolfinx_slgfem.view.rendering.probe import can_render_or_warn, has_display
from dolfinx_slgfem.view.rendering.scene import SIZE, Scene
from dolfinx_slgfem.view.state import State

__all__ = ["Explorer", "needs_extra"]


class Explorer:
    """Shows a node's patch, modes and eigenvalues, and lets you click from node to node.

    Call `show`, `serve`, `screenshot` or `save_html`, or leave the explorer as the last line of a
    Jupyter cell.

    Args:
        space: An SL-GFEM space on one rank.
        source: The source whose solution is shown on request. For a displacement, a number is a
            force against the last axis, and for another vector the source of every component. In a
            closed domain, an even sink takes up what does not balance.
        component: The entry of a tensor, or the data field, to show, as for `plot_coefficient`.

    Example:
        >>> explorer = view.Explorer(space)
        >>> explorer.node == node
        True
    """

    def __init__(self, space: Space, *, source: Any = 1.0, component: str | None = None) -> None:
        if not isinstance(space, Space):
            raise ValueError(f"space must come from build_space or load_space, not {space!r:.80}")
        if space.problem.function_space.mesh.comm.size > 1:
            raise ValueError(
                "the explorer needs the whole space on one rank: save it, and on that rank "
                "call load_space(path, comm=MPI.COMM_SELF)"
            )
        self._state = State(space, source, component)

    @property
    def node(self) -> int:
        """The chosen node; at first the one nearest the middle."""
        return self._state.node

    @property
    def mode(self) -> int:
        """The chosen mode, counted from 0."""
        return self._state.mode

    def select(
        self,
        node: int | None = None,
        mode: int | None = None,
        *,
        snapshot: int | None = None,
        background: str | None = None,
    ) -> None:
        """Change what is shown. What is not given stays, as far as the new node allows.

        Args:
            node: One of `space.nodes`: a coarse node, or a block.
            mode: Show this mode of the node.
            snapshot: Show this snapshot of its patch instead.
            background: What the map shows: `"coefficient"`, `"solution"`, `"counts"` for the
                number of modes of each node, or `"error"` for the solution's local error.

        Example:
            >>> explorer.select(mode=3, background="solution")
            >>> explorer.mode
            3
        """
        self._state.select(node, mode, snapshot, background)

    def screenshot(self, path: str | PathLike[str]) -> None:
        """Write the scene, without its buttons, to an image file such as `mode.png`."""
        with closing(self._scene(controls=False)) as scene:
            write_image(path, scene.frame())

    def save_html(self, path: str | PathLike[str]) -> None:
        """Write a page with the map and all modes of the chosen node, which needs no server.

        Example:
            >>> from pathlib import Path
            >>> explorer.save_html("modes.html")
            >>> Path("modes.html").exists()
            True
        """
        with needs_extra():
            from dolfinx_slgfem.view.web.page import save_page
        save_page(path, self._state)

    def show(self) -> None:
        """Show the scene in this Jupyter cell, else in a window, else as `serve` does."""
        if _in_notebook():
            self._display_widget()
        elif has_display():
            with closing(Scene(self._state, window=True)) as scene:
                scene.show()
        else:
            self.serve()

    def serve(
        self, *, host: str = "127.0.0.1", port: int | None = None, proxy: str | None = None
    ) -> None:
        """Print an address, and serve the explorer to browsers there until Ctrl-C.

        Args:
            host: The address to listen on. Unless it is a loopback address, the printed one holds
                a random token, without which nothing is served.
            port: By default 8080 or, if that is taken, a free one.
            proxy: The address at which a proxy shows this server, such as
                `"https://hub.example.org/user/NAME/proxy/{port}/"` on a JupyterHub. It is
                printed with a token, without which nothing is served.
        """
        with needs_extra():
            from dolfinx_slgfem.view.web.server import serve
        serve(self._state, host, port, proxy)

    def _ipython_display_(self) -> None:
        self._display_widget()

    @cached_property
    def _display_widget(self) -> Callable[[], None]:
        with needs_extra():
            from dolfinx_slgfem.view.rendering.notebook import scene_widget
        return scene_widget(self._state, self._scene())

    def _scene(self, controls: bool = True) -> Scene | FlatScene:
        if can_render_or_warn():
            return Scene(self._state, controls=controls)
        return FlatScene(self._state, SIZE)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def needs_extra() -> Iterator[None]:
    """Explain an import in the block that fails for want of the extra `view`."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise RuntimeError(
            f"the explorer needs {error.name} for browsers and notebooks: run `make view` or "
            "`pip install '.[view]'` in a clone of dolfinx-slgfem"
        ) from None
