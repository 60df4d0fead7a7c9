"""A bilinear form and the forms that follow from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import batched
from math import prod
from typing import Any, Literal

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from dolfinx_slgfem.mesh.facets import FACET_QUADRATURE
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.equations.motions import Motions
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["Equation", "FormFunction", "Symbols", "abstract_space", "conjugate"]

FormFunction = Callable[[Any, Any, dict[str, Any]], ufl.Form]  # of u, v and the data
Kind = Literal["diffusion", "plane strain", "plane stress", "elasticity", "form"]


def abstract_space(
    domain: ufl.Mesh, family: str, degree: int, shape: tuple[int, ...] = ()
) -> ufl.FunctionSpace:
    """A space on a `domain` that stands for any mesh of its cells."""
    cell = domain.ufl_coordinate_element().cell_type
    return ufl.FunctionSpace(domain, basix.ufl.element(family, cell, degree, shape=shape or None))


class Symbols:
    """What forms are written in: u and v of `shape`, and a coefficient for each array of data.

    They live on the fine mesh's domain, where users find its normals, but are bound to any mesh.
    """

    def __init__(self, layout: Layout, shape: tuple[int, ...], data: Mapping[str, Floats]) -> None:
        self.shape = shape
        self.domain = layout.fine.ufl_domain()
        lattice = layout.lattice
        V = abstract_space(self.domain, "Lagrange", 1, shape)
        self.u = ufl.TrialFunction(V)
        self.v = ufl.TestFunction(V)
        self.data = {name: self._cellwise(values.shape[2:]) for name, values in data.items()}
        self.active = self._cellwise(())
        sides = (len(lattice.topology[-2]),)
        self.facets = {name: self._cellwise(sides) for name in ("alpha", "exterior", "weight")}

    def on_facets(self, name: str, integrand: Any, degree: int = FACET_QUADRATURE) -> ufl.Form:
        """∫ `integrand` ds, weighted by the facet data `name`.

        That has a component for each facet of a cell, and ds(i) is the facets that are number i.
        """
        weights = enumerate(self.facets[name])
        parts = [w * integrand * ufl.ds(i, domain=self.domain, degree=degree) for i, w in weights]
        return ufl.Form([integral for part in parts for integral in part.integrals()])

    def _cellwise(self, shape: tuple[int, ...]) -> ufl.Coefficient:
        return ufl.Coefficient(abstract_space(self.domain, "DG", 0, shape))


@dataclass(frozen=True, eq=False)
class Equation:
    """A symmetric, positive form, without the Robin term that boundary conditions add."""

    kind: Kind
    symbols: Symbols
    form: ufl.Form
    motions: Motions  # that its terms in ∇u alone do not resist
    # Those that its other terms do not resist in some cell, and those that they resist in none.
    loose: Motions
    free: Motions
    source: FormFunction | None = field(default=None, repr=False)  # a user's

    @property
    def shape(self) -> tuple[int, ...]:
        return self.symbols.shape

    @property
    def has_boundary_terms(self) -> bool:
        return self.symbols.facets["exterior"] in self.form.coefficients()

    def is_like(self, other: "Equation") -> bool:
        """Whether the two have the same operator wherever they have the same data."""
        if self.kind == other.kind == "form":
            same_names = list(self.symbols.data) == list(other.symbols.data)
            return same_names and self.form.signature() == other.form.signature()
        return self.kind == other.kind

    def with_robin(self) -> ufl.Form:
        """The form, and ∫ α u·v ds."""
        s = self.symbols
        return self.form + s.on_facets("alpha", ufl.inner(s.u, s.v))

    def without_gradient(self, form: ufl.Form) -> ufl.Form:
        """The terms of `form` that do not vanish for a constant u."""
        gradient = ufl.grad(self.symbols.u)
        return ufl.replace(expand_derivatives(form), {gradient: ufl.zero(*gradient.ufl_shape)})

    def boundary_terms(self) -> ufl.Form:
        """The form's own integrals over the boundary, weighted by the facet data "exterior"."""
        return ufl.Form(self.form.integrals_by_type("exterior_facet"))

    def traction(self) -> ufl.Form:
        """∫ w σ(u)n·v ds by the midpoint rule."""
        s = self.symbols
        integrand = ufl.inner(ufl.dot(conjugate(self.form, s.v), ufl.FacetNormal(s.domain)), s.v)
        return s.on_facets("weight", integrand, degree=1)


def conjugate(form: ufl.Form, v: Any) -> Any:
    """σ(u), the factor of ∇v in the integrals over cells, such as A∇u: of shape (*shape, d)."""
    gradient = ufl.grad(v)
    cells = expand_derivatives(form).integrals_by_type("cell")
    integrand = sum(part.integrand() for part in cells)
    entries = []
    for unit in np.eye(prod(gradient.ufl_shape)).reshape(-1, *gradient.ufl_shape):
        term = ufl.replace(integrand, {gradient: ufl.as_tensor(unit.tolist())})
        entries.append(ufl.replace(term, {v: ufl.zero(*v.ufl_shape)}))
    return ufl.as_tensor([*batched(entries, gradient.ufl_shape[-1])] if v.ufl_shape else entries)
