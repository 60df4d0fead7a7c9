"""What pictures ask of an equation: its data, and whether its unknown is a displacement."""

from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.problem.assembled.script import ScriptProblem
from dolfinx_slgfem.problem.data.coefficients import cell_values
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.equations.equation import conjugate
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["TITLES", "UNNAMED", "Data", "data_of", "is_displacement"]

TITLES = {"young": "Young's modulus", "poisson": "Poisson's ratio"}
UNNAMED = "f"  # what DOLFINx calls a Function that was given no name

_NO_ENERGY = 1e-10  # of a shear's energy


class Data(NamedTuple):
    """One of an equation's fields."""

    title: str
    values: Floats  # on this rank's fine cells, which take two axes


def data_of(problem: Discretization) -> dict[str, Data]:
    """The fields by name. Those of a user's script are the `Function`s in its form. Collective."""
    if isinstance(problem, ScriptProblem):
        return _functions_of(problem)
    titles = {} if problem.kind == "form" else TITLES
    return {name: Data(titles.get(name, name), values) for name, values in problem.fields.items()}


def is_displacement(problem: Discretization) -> bool:
    """Whether the unknown is a vector whose form does not resist rotations. Collective."""
    layout = problem.layout
    if layout.components != layout.dim:
        return False
    if isinstance(problem, LatticeProblem):
        return len(problem.operator.equation.motions) > layout.dim
    assert isinstance(problem, AssembledProblem)
    return problem.kind not in ("form", "script") or _turns_freely(problem)


def _functions_of(problem: ScriptProblem) -> dict[str, Data]:
    dim = problem.layout.dim
    found: dict[str, Data] = {}
    for function in problem.form.coefficients():
        if function.ufl_element().is_quadrature:  # it has no value at a midpoint
            continue
        name = "coefficient" if function.name == UNNAMED else function.name
        if name in found:
            name += f" {len(found) + 1}"
        title = name
        shown: Any = function
        if function.ufl_shape not in ((), (dim, dim)):
            title += ", magnitude"
            shown = ufl.sqrt(ufl.inner(function, function))
        found[name] = Data(title, cell_values(problem.overlay, name, shown))
    return found


def _turns_freely(problem: AssembledProblem) -> bool:
    """Whether the terms in ∇u give a rotation no energy."""
    layout = problem.layout
    test, trial = problem.form.arguments()
    slope = fem.Constant(layout.fine, np.zeros(ufl.grad(trial).ufl_shape))
    stress = ufl.replace(conjugate(problem.form, test), {ufl.grad(trial): slope})
    stress = ufl.replace(stress, {trial: ufl.zero(*trial.ufl_shape)})
    if isinstance(stress, ufl.classes.Zero):
        return False
    form = layout.compiled(ufl.inner(stress, slope) * ufl.dx(layout.fine))

    def energy(sign: int) -> float:
        slope.value[0, 1] = 1
        slope.value[1, 0] = sign
        return abs(layout.comm.allreduce(fem.assemble_scalar(form)))

    return energy(-1) < _NO_ENERGY * energy(1)
