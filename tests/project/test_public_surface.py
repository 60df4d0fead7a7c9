"""Every public name, flag and case-file key is a promise, and stands in `public_surface.txt`."""

import argparse
import inspect
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel
from support.builders import WORLD, random_problem
from support.manual import run_commands

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.space.cells.reduced import ReducedSolver


def signature(function):
    """Names, kinds and defaults, without the annotations."""
    plain = inspect.signature(function)
    parameters = [
        p.replace(annotation=p.empty, default="WORLD" if p.default is WORLD else p.default)
        for p in plain.parameters.values()
        if p.name != "self"
    ]
    return str(plain.replace(parameters=parameters, return_annotation=plain.empty))


def members(name, cls):
    for attribute in sorted({*dir(cls), *getattr(cls, "__dataclass_fields__", ())}):
        if not attribute.startswith("_"):
            member = getattr(cls, attribute, None)
            if callable(member) or isinstance(member, property | cached_property):
                assert member.__doc__, f"{name}.{attribute} has no docstring"
            yield f"{name}.{attribute}{signature(member) if callable(member) else ''}"


def keys(model, prefix=""):
    for name, field in model.model_fields.items():
        yield f"case {prefix}{field.alias or name}"
        kinds = [field.annotation]
        while kinds:
            kinds.extend(get_args(kind := kinds.pop()))
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from keys(kind, f"{prefix}{field.alias or name}.")


def surface():
    for prefix, module in (("", slg), ("view.", view)):
        for name in module.__all__:
            value = getattr(module, name)
            assert value.__doc__, f"{name} has no docstring"
            yield prefix + name + ("" if value is slg.Space else signature(value))
            if inspect.isclass(value):
                yield from members(prefix + name, value)
    problem = random_problem(n=4, subdivisions=3)
    space = slg.build_space(problem, num_modes=2)
    yield from members("patch", type(space.patch(0)))
    yield from members("preconditioner", type(space.preconditioner()))
    yield from members("state", type(next(problem.evolve(1, [0, 1]))))
    yield from members("solver", ReducedSolver)
    for name, build in (("slod", slg.build_slod_space), ("lod", slg.build_lod_space)):
        yield from members(name, type(build(problem, oversampling=1)))
    for command in ("demo", "init", "solve", "view", "study"):
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"dolfinx_slgfem.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            yield f"slgfem {command} {' '.join(action.option_strings) or action.dest.upper()}"
    yield from keys(Case)


def test_the_public_surface_is_the_promised_one():
    promised = (Path(__file__).parents[1] / "public_surface.txt").read_text().splitlines()
    assert list(surface()) == promised


@pytest.mark.parametrize("command", ["--help", "view --help"])
def test_help_does_not_wait_for_dolfinx(command, tmp_path):
    printed = run_commands(f"PYTHONPROFILEIMPORTTIME=1 slgfem {command} 2>&1", tmp_path)
    assert "usage: slgfem" in printed
    imported = {line.rpartition("|")[2].strip() for line in printed.splitlines()}
    assert "dolfinx_slgfem" in imported
    assert not imported & {"dolfinx", "numba", "h5py", "pyvista"}
