"""A user's own form: its data, and the checks of what is written in it."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import compute_form_data, extract_type
from ufl.algorithms.check_arities import ArityMismatch

from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.data.coefficients import cell_values, check_on_fine_mesh, refuse
from dolfinx_slgfem.problem.data.sampling import Cells
from dolfinx_slgfem.problem.equations.equation import Equation, FormFunction, Symbols
from dolfinx_slgfem.problem.equations.inspection import Inspector
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["checked_shape", "custom_data", "custom_equation", "written_form"]

_OF_A_CELL = (
    *(ufl.CellDiameter, ufl.CellVolume, ufl.Circumradius, ufl.FacetArea, ufl.FacetNormal),
    *(ufl.MaxCellEdgeLength, ufl.MinCellEdgeLength),
)


def checked_shape(shape: Any) -> tuple[int, ...]:
    """The shape of a user's unknown."""
    sizes = tuple(shape) if isinstance(shape, list | tuple) else (shape,)
    if len(sizes) > 1 or not all(isinstance(n, Integral) and 1 <= int(n) <= 32 for n in sizes):
        raise ValueError(f"shape must be () or (n,), for up to 32 components, not {shape!r}")
    return tuple(map(int, sizes))


def custom_data(layout: Cells, data: Any) -> tuple[dict[str, Floats], Mask]:
    """By cell: the fields, and the fine cells in which none is masked. Collective."""
    if not isinstance(data, Mapping) or not all(isinstance(name, str) for name in data):
        raise ValueError(f"data must be a dict from names to fields, not {data!r:.80}")
    fields = {name: cell_values(layout, f"data[{name!r}]", value) for name, value in data.items()}
    active = np.ones(layout.cell_shape, dtype=bool)
    for values in fields.values():
        active &= ~np.ma.getmaskarray(values).any(tuple(range(2, values.ndim)))
    with together(layout.comm):
        for name, masked in fields.items():
            values = np.where(active.T, np.ma.getdata(masked).T, 0).T.copy()
            fields[name] = values
            refuse(layout, f"data[{name!r}]", "is not finite", values, ~np.isfinite(values))
    return fields, active


def custom_equation(
    layout: Layout, function: FormFunction, data: dict[str, Floats], active: Mask, shape: Any
) -> tuple[Equation, Mask]:
    """The checked equation, and the `active` cells in which its form is not zero. Collective."""
    symbols = Symbols(layout, shape, data)
    with together(layout.comm):
        form = written_form(function, symbols.u, symbols.v, symbols.data)
        check_on_fine_mesh(layout, "the form", form)
        form = _adapted(form, symbols)
    inspector = Inspector(layout, symbols, form, data)
    active = inspector.without_voids(active)
    return Equation("form", symbols, form, *inspector.motions(active), function), active


def written_form(function: FormFunction, u: Any, v: Any, data: dict[str, Any]) -> ufl.Form:
    """What a user's `function` makes of these arguments, checked."""
    if not callable(function):
        raise ValueError("form must be a function form(u, v, data) that returns a UFL form")
    try:
        form = function(u, v, dict(data))
    except KeyError as error:
        names = ", ".join(map(repr, data)) or "none"
        raise ValueError(f"the form asks for {error}, which is not in data ({names})") from error
    if not isinstance(form, ufl.Form):
        hint = ": multiply it by ufl.dx" if isinstance(form, ufl.core.expr.Expr) else ""
        raise ValueError(f"form must return a UFL form, not {form!r:.60}{hint}")
    foreign = [*(set(form.coefficients()) - set(data.values())), *form.constants()]
    if foreign:
        raise ValueError(
            f"the form has a coefficient that is not in data, {foreign[0]}: "
            "put it there under a name, and take it from the form's third argument"
        )
    if set(form.arguments()) != {u, v}:
        raise ValueError("the form is not bilinear: it must hold the u and the v that it is given")
    return form


def _adapted(form: ufl.Form, s: Symbols) -> ufl.Form:
    """`form` without the voids, and with ds as our facets have it."""
    integrals = []
    for integral in form.integrals():
        kind = integral.integral_type()
        term = integral.integrand()
        if kind not in ("cell", "exterior_facet"):
            what = "interior facet integrals (dS)" if "interior" in kind else f"{kind} integrals"
            raise ValueError(f"the form has {what}, and may have only dx and ds")
        if integral.subdomain_id() not in ("everywhere", "otherwise"):
            raise ValueError(
                "the form integrates over a numbered part: multiply by a field in data instead, "
                "such as a dict by cell tag, or on a part of the boundary take a Robin condition"
            )
        geometry = extract_type(term, ufl.classes.GeometricQuantity)
        other = [type(q).__name__ for q in geometry if not isinstance(q, _OF_A_CELL)]
        if other:
            raise ValueError(
                f"the form has a coefficient that is not in data, {other[0]}: its data must be "
                "constant on each fine cell, so give it there, as in {'x': lambda x: x[0]}"
            )
        term = ufl.conditional(s.active > 0, term, 0)
        if kind == "cell":
            integrals.append(integral.reconstruct(term, subdomain_data=None))
        else:
            integrals += s.on_facets("exterior", term).integrals()
    try:
        form = ufl.Form(integrals)
        compute_form_data(form)
    except ArityMismatch as error:
        raise ValueError(f"the form is not bilinear in u and v: {error!s:.200}") from None
    return form
