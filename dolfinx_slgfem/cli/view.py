"""Explore a space's patches, modes and eigenvalues in a window, in a browser or in a file."""

import argparse
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.parallel import on_root

if TYPE_CHECKING:
    from dolfinx_slgfem.public.space import Space

__all__ = ["add_arguments", "run"]

# A file holds no code. By the words in which `load_space` says so: the argument that it lacks.
_LACKING = {"from Problem.from_dolfinx": "problem", "has a form of your own": "form"}
_FROM_PYTHON = """\
{path}: its problem has a form of your own, which a file cannot hold. To explore it, put these lines
into your script, after it has made its `{argument}`, and run that without mpiexec:

    from dolfinx_slgfem import load_space, view
    space = load_space({name!r}, {argument}={argument})
    view.Explorer(space).show()"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add(
        "space",
        nargs="?",
        type=Path,
        metavar="SPACE",
        help="a saved space, or a case file (.toml); by default the demo's",
    )
    add("--node", type=int, metavar="N", help="the coarse node (default: the most central)")
    add("--mode", type=int, metavar="K", help="its mode, counted from 0 (default: 0)")
    add("--component", metavar="NAME", help="a tensor's entry, such as xy, or a data field's name")
    add(
        "--rim",
        type=str.lower,
        choices=("zero", "open"),
        help="show patches with this kind of rim, for the demo or a case",
    )
    add("--screenshot", type=Path, metavar="FILE", help="write a picture, such as out.png, and end")
    add("--html", type=Path, metavar="FILE", help="write a page that needs no server, and end")
    add("--serve", action="store_true", help="serve to a browser, even if there is a display")
    add("--host", help="serve on this address (default: 127.0.0.1); others need a token")
    add("--port", type=int, help="serve on this port (default: 8080, or else a free one)")
    add(
        "--proxy",
        metavar="ADDRESS",
        help="serve, with a token, behind the proxy at this address; on a JupyterHub it is "
        "https://HUB/user/NAME/proxy/{port}/",
    )


def run(args: argparse.Namespace) -> None:
    """Show the space. The explorer needs all of it, so under MPI only rank 0 works."""
    on_root(MPI.COMM_WORLD, lambda: _explore(args))


def _explore(args: argparse.Namespace) -> None:
    from dolfinx_slgfem.view import Explorer

    given = {key: value for key, value in vars(args).items() if value is not None}
    address = {key: value for key, value in given.items() if key in ("host", "port", "proxy")}
    files = {flag: given[flag] for flag in ("screenshot", "html") if flag in given}
    if files and (args.serve or address):
        flag = next(iter(files))
        raise ValueError(f"--{flag} does not go with --serve, --host, --port or --proxy")
    _check_way_in(args, address)
    space, source = _open(args.space, args.rim)
    explorer = Explorer(space, source=source, component=args.component)
    explorer.select(args.node, args.mode)
    for flag, path in files.items():
        write = explorer.save_html if flag == "html" else explorer.screenshot
        write(path)
        print(f"Wrote {path}: node {explorer.node}, mode {explorer.mode}.")
    if files:
        return
    if args.serve or address:
        explorer.serve(**address)
    else:
        explorer.show()


def _check_way_in(args: argparse.Namespace, address: dict[str, Any]) -> None:
    """Raise now what would stop the explorer after the build, which can take minutes."""
    from dolfinx_slgfem.view.explorer import needs_extra
    from dolfinx_slgfem.view.picture import check_image_path
    from dolfinx_slgfem.view.rendering.probe import has_display
    from dolfinx_slgfem.view.web import check_page_path
    from dolfinx_slgfem.view.web.address import listen

    if args.screenshot:
        check_image_path(args.screenshot)
    if args.html:
        check_page_path(args.html)
        with needs_extra():
            import_module("dolfinx_slgfem.view.web.page")
    if args.screenshot or args.html:
        return
    if args.serve or address or not has_display():
        listen(**address).close()
        with needs_extra():
            import_module("dolfinx_slgfem.view.web.server")


def _open(path: Path | None, rim: str | None) -> tuple["Space", Any]:
    """The space, and the source whose solution is shown."""
    from dolfinx_slgfem.cli.case.model import case_space, make_sources
    from dolfinx_slgfem.cli.case.schema import read_case
    from dolfinx_slgfem.cli.case.two_point.opening import opened
    from dolfinx_slgfem.cli.demo import demo_space
    from dolfinx_slgfem.view.sources import NamedSource

    if path is None:
        return demo_space(MPI.COMM_SELF, rim or "zero"), 1.0
    if path.suffix.lower() != ".toml":
        return _saved(path, rim), 1.0
    case = opened(read_case(path, MPI.COMM_SELF), MPI.COMM_SELF)
    if rim and case.mesh.is_two_point:
        raise ValueError(f"--rim is for patches, and {path} takes two-point volumes")
    if rim and case.method.named == "sampled":
        raise ValueError(f"--rim is for patches, and [method] in {path} asks for a sampled space")
    space = case_space(case, MPI.COMM_SELF, rim)
    sources = make_sources(case, space.problem)
    name, source = next(iter(sources.items()))
    if case.time:
        return space, NamedSource(source, f"the sources at t = {case.start:g}")
    return space, NamedSource(source, f'the source "{name}"') if len(sources) > 1 else source


def _saved(path: Path, rim: str | None) -> "Space":
    try:
        space = slg.load_space(path, MPI.COMM_SELF)
    except ValueError as error:
        for words, argument in _LACKING.items():
            if words in str(error):
                lines = _FROM_PYTHON.format(path=path, name=str(path.resolve()), argument=argument)
                raise ValueError(lines) from None
        raise
    if rim not in (None, space.rim):
        kind = f"patches with {space.rim} rims" if space.rim else "a sampled space"
        raise ValueError(
            f"--rim {rim} does not go with {path}, which holds {kind}: leave out --rim, or give "
            "a case file"
        )
    return space
