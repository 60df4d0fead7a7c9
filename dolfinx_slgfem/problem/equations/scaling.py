"""What a factor on the coefficient does to each kind of equation."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.equations.diffusion import diffusion_form
from dolfinx_slgfem.problem.equations.elasticity import elastic_form
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["coefficient_terms", "in_both_gradients", "scaled_fields", "scaled_form"]


def coefficient_terms(space: fem.FunctionSpace, kind: Any, data: dict[str, Floats]) -> ufl.Form:
    """The terms that A or Young's modulus has, in an equation of this `kind`. Collective."""
    _refuse_forms(kind)
    arguments = ufl.TrialFunction(space), ufl.TestFunction(space)
    fields = {name: cellwise(space.mesh, values.shape[2:], values) for name, values in data.items()}
    if kind == "diffusion":
        return diffusion_form(*arguments, {"coefficient": fields["coefficient"]})
    return elastic_form(*arguments, fields, kind)


def scaled_fields(kind: str, data: dict[str, Floats], factors: Floats) -> dict[str, Floats]:
    """Its `data`, with that coefficient times the fine cells' `factors`."""
    _refuse_forms(kind)
    name = next(iter(data))
    return data | {name: np.ascontiguousarray((data[name].T * factors.T).T)}


def _refuse_forms(kind: str) -> None:
    if kind == "form":
        raise ValueError(
            "zones scale the coefficient, which from_form does not single out: state the problem "
            "with Problem.from_dolfinx, whose zones scale the terms in both gradients"
        )


def in_both_gradients(form: ufl.Form) -> ufl.Form:
    """Those of a bilinear form's terms over cells that have derivatives of both arguments."""
    test, trial = form.arguments()
    cells = expand_derivatives(ufl.Form(form.integrals_by_type("cell")))
    terms = ufl.replace(cells, _derived(test) | _derived(trial))
    if len(terms.arguments()) < 2:
        raise ValueError("zones scale the terms in both gradients, and the form has none")
    return terms


def scaled_form(form: ufl.Form, factor: fem.Function) -> ufl.Form:
    """`form`, with its terms `in_both_gradients` times `factor`."""
    test, trial = form.arguments()
    both = in_both_gradients(form).integrals()
    integrals = [part.reconstruct(factor * part.integrand()) for part in both]
    integrals += [part for part in form.integrals() if part.integral_type() != "cell"]
    cells = expand_derivatives(ufl.Form(form.integrals_by_type("cell")))
    for rest in (_plain(test), _derived(test) | _plain(trial)):
        integrals += ufl.replace(cells, rest).integrals()
    return ufl.Form(integrals)


def _derived(argument: Any) -> dict[Any, Any]:
    """The replacements that leave the terms with a derivative of `argument`."""
    return {ufl.grad(argument): ufl.grad(argument), argument: ufl.zero(*argument.ufl_shape)}


def _plain(argument: Any) -> dict[Any, Any]:
    """Those that leave the others."""
    gradient = ufl.grad(argument)
    return {gradient: ufl.zero(*gradient.ufl_shape)}
