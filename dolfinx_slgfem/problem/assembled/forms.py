"""A user's bilinear form and space: what they must be, and their matrices."""

from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from scipy.sparse import csr_array
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["assembled", "check_linear", "element_matrices", "frozen", "space_of"]


def space_of(name: str, form: Any) -> fem.FunctionSpace:
    """The one Lagrange space of a bilinear `form`, which messages call `name`."""
    if isinstance(form, fem.Form):
        raise ValueError(f"{name} is a compiled form: give the UFL form that it was made from")
    if not isinstance(form, ufl.Form):
        hint = ": multiply it by ufl.dx" if isinstance(form, ufl.core.expr.Expr) else ""
        if isinstance(form, list | tuple):
            hint = ": forms in blocks are not supported"
        raise ValueError(f"{name} must be a bilinear UFL form, not {form!r:.60}{hint}")
    arguments = form.arguments()
    if any(argument.part() is not None for argument in arguments):
        raise ValueError(f"{name} is on a MixedFunctionSpace, which is not supported")
    if [argument.number() for argument in arguments] != [0, 1]:
        raise ValueError(
            f"{name} is not bilinear: it needs a TrialFunction and a TestFunction. For a residual "
            "F in a Function u, take ufl.derivative(F, u)"
        )
    test, trial = (argument.ufl_function_space() for argument in arguments)
    if not isinstance(test, fem.FunctionSpace) or not isinstance(trial, fem.FunctionSpace):
        raise ValueError(f"{name} must have its arguments in a DOLFINx function space")
    if test.mesh is not trial.mesh or test.ufl_element() != trial.ufl_element():
        raise ValueError(f"{name} has different trial and test spaces, which is not supported")
    _check_element(name, trial)
    check_linear(f"{name} is not bilinear", form)
    if any(domain is not trial.mesh.ufl_domain() for domain in ufl.domain.extract_domains(form)):
        raise ValueError(f"{name} has terms on several meshes, which is not supported")
    return trial


def check_linear(fault: str, form: ufl.Form) -> None:
    """Raise with this `fault` unless every term of `form` is linear in each of its arguments."""
    try:
        for integral in remove_complex_nodes(expand_derivatives(form)).integrals():
            check_integrand_arity(integral.integrand(), form.arguments())
    except ArityMismatch as error:
        raise ValueError(
            f"{fault} ({error!s:.120}): split it with ufl.lhs and ufl.rhs if it has both sides"
        ) from None


def _check_element(name: str, space: fem.FunctionSpace) -> None:
    element = space.ufl_element()
    if element.is_mixed:
        what = "a mixed element"
    elif len(space.component()):
        what = "a subspace that is not collapsed"
    elif element.is_quadrature or element.element_family != basix.ElementFamily.P:
        what = f"an element of the family {element.family_name}, in {element.sobolev_space}"
    elif element.discontinuous:
        what = "a discontinuous element"
    elif len(space.value_shape) > 1:
        what = f"an element with values of shape {tuple(space.value_shape)}"
    elif not element.basix_element.interpolation_is_identity:
        what = "a variant of Lagrange's element whose unknowns are no values at points"
    else:
        return
    raise ValueError(
        f"{name} is on {what}, which is not supported: it needs a continuous Lagrange space, "
        "scalar or vector"
    )


def frozen(form: ufl.Form) -> ufl.Form:
    """`form` with copies of its `Function`s and `Constant`s, which its user may go on to change."""
    mesh = form.arguments()[0].ufl_function_space().mesh
    copies = {function: function.copy() for function in form.coefficients()}
    copies |= {c: fem.Constant(mesh, np.array(c.value)) for c in form.constants()}
    return ufl.replace(form, copies)


def assembled(layout: Vectors, name: str, form: ufl.Form) -> csr_array:
    """(local dofs, local dofs): this rank's part of the matrix of `form`. Collective."""
    own = _assembled(layout, form, len(layout.global_dofs))
    with together(layout.comm):
        if not np.isfinite(own.data).all():
            row = own.indptr.searchsorted(np.isfinite(own.data).argmin(), side="right") - 1
            x = layout.coordinates[row // layout.components]
            raise ValueError(f"{name} is not finite near {point_text(x)}")
    return own


def _assembled(layout: Vectors, form: ufl.Form, size: int) -> csr_array:
    compiled = layout.compiled(form)
    matrix = fem.assemble_matrix(fem.create_matrix(compiled, la.BlockMode.expanded), compiled)
    # In parallel it has further columns, for what other ranks would add.
    arrays = matrix.data.copy(), matrix.indices.copy(), matrix.indptr.astype(np.int32)
    if len(matrix.data) >= 2**31:
        raise ValueError("the fine matrix has too many entries for one rank: use more ranks")
    if layout.comm.size == 1:
        return csr_array(arrays, (size, size))
    return csr_array(arrays, (size, max(size, matrix.indices.max(initial=0) + 1)))[:, :size]


def element_matrices(layout: Vectors, form: ufl.Form) -> Floats:
    """(owned cells, n, n): the matrix of `form` on each cell alone. Collective."""
    if form.integrals_by_type("interior_facet"):
        raise ValueError(
            "open rims do not support integrals over inner facets (dS): take zero rims, or "
            "build_sampled_space"
        )
    mesh = layout.space.mesh
    element = layout.space.element.basix_element
    broken = basix.ufl.element(
        "Lagrange",
        element.cell_type,
        element.degree,
        element.lagrange_variant,
        discontinuous=True,
        shape=layout.shape or None,
    )
    space = fem.functionspace(mesh, broken)
    test, trial = form.arguments()
    form = ufl.replace(form, {test: ufl.TestFunction(space), trial: ufl.TrialFunction(space)})
    size = space.dofmap.list.size * layout.components
    entries = _assembled(layout, form, size).tocoo()
    dofs = layout.spread(space.dofmap.list)
    home = np.empty(size, dtype=int)
    home[dofs.ravel()] = np.arange(size)
    cells, rows = np.divmod(home[entries.row], dofs.shape[1])
    matrices = np.zeros((*dofs.shape, dofs.shape[1]))
    matrices[cells, rows, home[entries.col] % dofs.shape[1]] = entries.data
    return matrices[: mesh.topology.index_map(layout.dim).size_local]
