"""The weak form, written once, and bound to any mesh that is made of whole lattices.

Forms are compiled by all ranks together and then bound to each mesh: ranks that compile on
`COMM_SELF` race for the same cache files.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.mesh.surface import FACET_QUADRATURE
from dolfinx_slgfem.problem.medium import Medium
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["BoundForm", "SourceForm", "WeakForm", "bilinear_form", "cellwise", "mass_form"]


def bilinear_form(u: Any, v: Any, data: dict[str, Any]) -> ufl.Form:
    """a(u, v) = ∫ A∇u·∇v + c u v dx + ∫ α u v ds, for `data` that is constant on each cell."""
    A = data["coefficient"]
    flux = (ufl.diag(A) if len(A.ufl_shape) == 1 else A) * ufl.grad(u)
    a = ufl.inner(flux, ufl.grad(v)) * ufl.dx
    if "reaction" in data:
        a += data["reaction"] * u * v * ufl.dx
    # α has a component for each facet of a cell, and ds(i) is the facets that are number i.
    for i, alpha in enumerate(data.get("alpha", ())):
        a += alpha * u * v * ufl.ds(i, degree=FACET_QUADRATURE)
    return a


def mass_form(u: Any, v: Any, data: dict[str, Any]) -> ufl.Form:
    """∫ w u v dx, with the coefficient as the weight w."""
    return data["coefficient"] * u * v * ufl.dx


def _with_quadrature(
    form: ufl.Form, coarse: CoarseMesh, degree: int, at_vertices: bool
) -> ufl.Form:
    """`form`, a polynomial of `degree` on boxes, with the rule that is exact and cheapest there."""
    rule: dict[str, Any] = {} if coarse.lines is None else {"quadrature_degree": degree}
    if at_vertices:
        rule = {"quadrature_rule": "vertex", "quadrature_degree": 1}
    return ufl.Form(
        [
            part.reconstruct(metadata=rule) if rule and part.integral_type() == "cell" else part
            for part in form.integrals()
        ]
    )


def cellwise(
    mesh: Any, shape: tuple[int, ...], values: Floats | Mask | None = None
) -> fem.Function:
    """A function that is constant on each cell, with `values` in the order of the cells."""
    function = fem.Function(fem.functionspace(mesh, ("DG", 0, shape or None)))
    if values is not None:
        _assign(function, values)
    return function


def _assign(function: fem.Function, values: Floats | Mask) -> None:
    size = function.function_space.dofmap.bs
    cells = function.function_space.dofmap.list[:, 0]
    function.x.array.reshape(-1, size)[cells] = values.reshape(-1, size)


@dataclass(frozen=True, eq=False)
class BoundForm:
    """The bilinear form on one mesh, with the functions that hold its data."""

    lattice: Lattice
    form: fem.Form
    data: dict[str, fem.Function]
    facets: list[tuple[int, Any]]  # for each i, the flat (cell, i) pairs of ds(i)

    def load(self, medium: Medium) -> None:
        """Take the data of `medium`, which has a row for each of the mesh's coarse cells."""
        for name, function in self.data.items():
            values = getattr(medium, name)
            if name == "alpha":
                shape = (len(values), len(self.lattice.cells), len(self.facets))
                values, on_facets = np.zeros(shape), values
                values[:, *self.lattice.facets.T[:2]] = on_facets
            _assign(function, values)


class WeakForm:
    """A compiled bilinear `form` for media shaped like `medium`. Collective."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        coarse: CoarseMesh,
        medium: Medium,
        form: Callable[..., ufl.Form] = bilinear_form,
        *,
        at_vertices: bool = False,
    ) -> None:
        self.lattice = lattice = coarse.lattice
        shapes = {"coefficient": medium.coefficient.shape[2:]}
        if medium.reaction is not None:
            shapes["reaction"] = ()
        if medium.alpha is not None:
            shapes["alpha"] = (len(lattice.topology[-2]),)
        domain = lattice.domain()
        self._data = {
            name: ufl.Coefficient(_space(lattice, domain, "DG", 0, shape))
            for name, shape in shapes.items()
        }
        V = _space(lattice, domain, "Lagrange", 1)
        a = form(ufl.TrialFunction(V), ufl.TestFunction(V), self._data)
        self._compiled = fem.compile_form(comm, _with_quadrature(a, coarse, 2, at_vertices))

    def bind(self, V: fem.FunctionSpace, medium: Medium) -> BoundForm:
        """The form on `V`, whose mesh subdivides the coarse cells of `medium`."""
        data = {name: cellwise(V.mesh, c.ufl_shape) for name, c in self._data.items()}
        facets = []
        if "alpha" in data:
            first = len(self.lattice.cells) * np.arange(len(medium.fixed))[:, None]
            for i in range(len(self.lattice.topology[-2])):
                cells = (first + self.lattice.facets[self.lattice.facets[:, 1] == i, 0]).ravel()
                pairs = np.column_stack([cells, np.full_like(cells, i)])
                facets.append((i, pairs.ravel().astype(np.int32)))
        subdomains = {fem.IntegralType.exterior_facet: facets} if facets else {}
        functions = {self._data[name]: function for name, function in data.items()}
        form = fem.create_form(self._compiled, [V, V], V.mesh, subdomains, functions, {})
        bound = BoundForm(self.lattice, form, data, facets)
        bound.load(medium)
        return bound


class SourceForm:
    """The loads ∫ q v dx of a basis q of the coarse DG space of `degree`. Collective.

    The basis is Basix's orthonormal one on the reference cell, whose first function is constant.
    """

    def __init__(self, comm: MPI.Intracomm, coarse: CoarseMesh, degree: int) -> None:
        self.lattice = lattice = coarse.lattice
        self.degree = degree
        domain = lattice.domain()
        Q, V = _space(lattice, domain, "DG", degree), _space(lattice, domain, "Lagrange", 1)
        self._active = ufl.Coefficient(_space(lattice, domain, "DG", 0))
        form = self._active * ufl.TrialFunction(Q) * ufl.TestFunction(V) * ufl.dx
        self._compiled = fem.compile_form(comm, _with_quadrature(form, coarse, degree + 1, False))
        self.points = Q.ufl_element().basix_element.points  # whose values fix a polynomial
        # (fine cells × their DG dofs, sources): the basis in one coarse cell's fine DG space.
        self._basis = self.tabulate(lattice.in_fine_cells(self.points))
        self.count = self._basis.shape[1]  # of sources in a cell

    def tabulate(self, points: Floats) -> Floats:
        """(points, sources): the basis at points of the reference cell."""
        kind, points = basix.PolynomialType.legendre, np.ascontiguousarray(points)
        return basix.tabulate_polynomials(kind, self.lattice.cell_type, self.degree, points).T

    def bind(self, V: fem.FunctionSpace) -> Callable[[Mask], Floats]:
        """A function from the active cells of `V`'s serial mesh to the loads (dofs, sources)."""
        Q, weight = fem.functionspace(V.mesh, ("DG", self.degree)), cellwise(V.mesh, ())
        form = fem.create_form(self._compiled, [V, Q], V.mesh, {}, {self._active: weight}, {})
        matrix, dofs = fem.create_matrix(form), Q.dofmap.list.ravel()
        cells = scipy.sparse.eye_array(len(dofs) // len(self._basis))
        sources = scipy.sparse.kron(cells, self._basis, format="csr")[dofs.argsort()]
        sources = sources.toarray() if cells.shape == (1, 1) else sources
        view = matrix.to_scipy()  # shares its entries with `matrix`

        def assemble(active: Mask) -> Floats:
            _assign(weight, active)
            matrix.data[:] = 0
            fem.assemble_matrix(matrix, form)
            loads = view @ sources
            return loads if isinstance(loads, np.ndarray) else loads.toarray()

        return assemble


def _space(
    lattice: Lattice, domain: ufl.Mesh, family: str, degree: int, shape: tuple[int, ...] = ()
) -> ufl.FunctionSpace:
    element = basix.ufl.element(family, lattice.cell_type, degree, shape=shape or None)
    return ufl.FunctionSpace(domain, element)
