"""Forms, compiled once, and bound to any mesh that is made of whole lattices.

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
from dolfinx_slgfem.mesh.unknowns import Unknowns
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.discrete.medium import Medium
from dolfinx_slgfem.problem.equations.equation import Symbols, abstract_space
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["BoundForm", "SourceForm", "WeakForm", "cellwise", "without_voids"]


def _with_quadrature(
    form: ufl.Form, coarse: CoarseMesh, degree: int, at_vertices: bool
) -> ufl.Form:
    """`form`, a polynomial of `degree` on boxes, with the rule that is exact and cheapest there."""
    rule: dict[str, Any] = {} if coarse.lines is None else {"quadrature_degree": degree}
    if at_vertices:
        rule = {"quadrature_rule": "vertex", "quadrature_degree": 1}
    return ufl.Form(
        [
            part.reconstruct(metadata=rule)
            if part.integral_type() == "cell" and (at_vertices or not part.metadata())
            else part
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


def without_voids(layout: Vectors, cells: Mask | None, form: ufl.Form) -> ufl.Form:
    """`form` on these fine `cells` alone, and on the facets between them. Collective."""
    if cells is None:
        return form
    active = cellwise(layout.space.mesh, (), cells)
    active.x.scatter_forward()
    integrals = []
    for integral in form.integrals():
        is_inner = integral.integral_type() == "interior_facet"
        weight = active("+") * active("-") if is_inner else active
        integrals.append(integral.reconstruct(ufl.conditional(weight > 0, integral.integrand(), 0)))
    return ufl.Form(integrals)


def _assign(function: fem.Function, values: Floats | Mask) -> None:
    size = function.function_space.dofmap.bs
    rows = values.reshape(-1, size)
    cells = function.function_space.dofmap.list[: len(rows), 0]  # ghost cells come last
    function.x.array.reshape(-1, size)[cells] = rows


@dataclass(frozen=True, eq=False)
class BoundForm:
    """A bilinear form on one mesh, with the functions that hold its data."""

    lattice: Lattice
    form: fem.Form
    symbols: Symbols
    functions: dict[Any, fem.Function]  # by the coefficient that each stands for

    def load(self, medium: Medium) -> None:
        """Take the data of `medium`, which has a row for each of the mesh's coarse cells."""
        s = self.symbols
        lattice = self.lattice
        arrays: dict[Any, Any] = {s.data[name]: values for name, values in medium.data.items()}
        for coefficient, array in (arrays | {s.active: medium.active}).items():
            if coefficient in self.functions:
                _assign(self.functions[coefficient], array)
        for name, on_facets in medium.facets.items():
            function = self.functions.get(s.facets[name])
            if function is not None:
                values = np.zeros((len(on_facets), len(lattice.cells), len(lattice.topology[-2])))
                values[:, *lattice.facets.T[:2]] = on_facets
                _assign(function, values)


class WeakForm:
    """A compiled bilinear `form` in these `symbols`. Collective."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        coarse: CoarseMesh,
        symbols: Symbols,
        form: ufl.Form,
        *,
        at_vertices: bool = False,
    ) -> None:
        self.symbols = symbols
        self.unknowns = Unknowns(coarse.lattice, symbols.shape)
        self.form = form
        self._on_facets = bool(form.integrals_by_type("exterior_facet"))
        self._compiled = fem.compile_form(comm, _with_quadrature(form, coarse, 2, at_vertices))

    def bind(
        self, V: fem.FunctionSpace, medium: Medium, lattice: Lattice | None = None
    ) -> BoundForm:
        """The form on `V`, whose mesh subdivides the coarse cells of `medium` by `lattice`."""
        lattice = lattice or self.unknowns.lattice
        facets = []
        functions = {c: cellwise(V.mesh, c.ufl_shape) for c in self.form.coefficients()}
        first = len(lattice.cells) * np.arange(len(medium.fixed))[:, None]
        for i in range(len(lattice.topology[-2]) * self._on_facets):
            cells = (first + lattice.facets[lattice.facets[:, 1] == i, 0]).ravel()
            pairs = np.column_stack([cells, np.full_like(cells, i)])
            facets.append((i, pairs.ravel().astype(np.int32)))
        subdomains = {fem.IntegralType.exterior_facet: facets} if facets else {}
        form = fem.create_form(self._compiled, [V, V], V.mesh, subdomains, functions, {})
        bound = BoundForm(lattice, form, self.symbols, functions)
        bound.load(medium)
        return bound


class SourceForm:
    """The loads ∫ q v dx of a basis q of the coarse DG space of `degree`. Collective.

    The basis is Basix's orthonormal one on the reference cell, whose first function is constant.
    """

    def __init__(self, comm: MPI.Intracomm, coarse: CoarseMesh, degree: int) -> None:
        lattice = coarse.lattice
        self.lattice = lattice
        self.degree = degree
        domain = lattice.domain()
        Q = abstract_space(domain, "DG", degree)
        V = abstract_space(domain, "Lagrange", 1)
        self._active = ufl.Coefficient(abstract_space(domain, "DG", 0))
        form = self._active * ufl.TrialFunction(Q) * ufl.TestFunction(V) * ufl.dx
        self._compiled = fem.compile_form(comm, _with_quadrature(form, coarse, degree + 1, False))
        self.points = Q.ufl_element().basix_element.points  # whose values fix a polynomial
        # (fine cells × their DG dofs, sources): the basis in one coarse cell's fine DG space.
        self._basis = self.tabulate(lattice.in_fine_cells(self.points))
        self.count = self._basis.shape[1]  # of sources in a cell

    def tabulate(self, points: Floats) -> Floats:
        """(points, sources): the basis at points of the reference cell."""
        kind = basix.PolynomialType.legendre
        points = np.ascontiguousarray(points)
        return basix.tabulate_polynomials(kind, self.lattice.cell_type, self.degree, points).T

    def bind(self, V: fem.FunctionSpace) -> Callable[[Mask], Floats]:
        """A function from the active cells of `V`'s serial mesh to the loads (dofs, sources).

        For a vector, each source comes once for each component.
        """
        components = V.dofmap.bs
        V = fem.functionspace(V.mesh, ("Lagrange", 1)) if V.value_shape else V
        Q = fem.functionspace(V.mesh, ("DG", self.degree))
        weight = cellwise(V.mesh, ())
        form = fem.create_form(self._compiled, [V, Q], V.mesh, {}, {self._active: weight}, {})
        matrix = fem.create_matrix(form)
        dofs = Q.dofmap.list.ravel()
        cells = scipy.sparse.eye_array(len(dofs) // len(self._basis))
        sources = scipy.sparse.kron(cells, self._basis, format="csr")[dofs.argsort()]
        sources = sources.toarray() if cells.shape == (1, 1) else sources
        view = matrix.to_scipy()  # shares its entries with `matrix`

        def assemble(active: Mask) -> Floats:
            _assign(weight, active)
            matrix.data[:] = 0
            fem.assemble_matrix(matrix, form)
            loads = view @ sources
            loads = loads if isinstance(loads, np.ndarray) else loads.toarray()
            return loads if components == 1 else np.kron(loads, np.eye(components))

        return assemble
