"""The fine problem by plain DOLFINx and SciPy, with all its digits at any contrast."""

import basix.ufl
import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem, mesh
from scipy.sparse.linalg import splu

import dolfinx_slgfem as slg


class Plain:
    """The system of `problem`, whole on every rank. Conditions are constants on named sides.

    Row sums that are zero only up to rounding would act as a reaction at a high contrast. So
    products take differences of values, in extended precision, and refine SciPy's solution.
    """

    def __init__(self, problem, boundary=None, reaction=0.0):
        self.V = V = problem.function_space
        self.comm, index_map, d = V.mesh.comm, V.dofmap.index_map, V.mesh.geometry.dim
        self._owned, self._size = index_map.size_local, index_map.size_global
        self._numbers = index_map.local_to_global(np.arange(self._owned + index_map.num_ghosts))
        self.x = self._gathered(V.tabulate_dof_coordinates())[:, :d]
        u, v, A = ufl.TrialFunction(V), ufl.TestFunction(V), problem.coefficient
        diagonal = A.ufl_shape == (d,)
        stiffness = self._matrix(
            ufl.dot((ufl.diag(A) if diagonal else A) * ufl.grad(u), ufl.grad(v)) * ufl.dx
        )
        self._weight = ufl.conditional(A[(0,) * len(A.ufl_shape)] > 0, 1, 0)
        self.mass = self._matrix(self._weight * u * v * ufl.dx)
        self.live, self._rest = self.mass.diagonal() > 0, reaction * self.mass
        self._fixed, self._values, self._load = ~self.live, *np.zeros((2, self._size))
        self._sides = {}
        for part in [slg.Dirichlet(None)] if boundary is None else boundary:
            self._impose(part, self._matrix(self._weight * u * v * self._measure(part.where)))
        self._closed = not (self._fixed & self.live).any() and not self._rest.count_nonzero()
        self._fixed[stiffness.diagonal().argmax()] |= self._closed
        self._couplings, free = stiffness.tocoo(), ~self._fixed
        matrix = (stiffness + self._rest)[free][:, free]
        self._factor = splu((matrix + 1e-15 * scipy.sparse.diags_array(matrix.diagonal())).tocsc())

    def load(self, f):
        """That of a number, a `Function` in V, or the values of one."""
        values = self.values(f) if isinstance(f, fem.Function) else f
        return self.mass @ np.broadcast_to(values, self._size)

    def coarse_load(self, f):
        """That of a DG `Function` on the coarse mesh, by DOLFINx's search for points."""
        fine, coarse, degree = self.V.mesh, f.function_space.mesh, f.ufl_element().degree
        element = basix.ufl.element(  # whose points lie inside its cell
            "DG", fine.basix_cell(), degree, lagrange_variant=basix.LagrangeVariant.gl_centroid
        )
        g = fem.Function(Q := fem.functionspace(fine, element))
        cells = np.arange(fine.topology.index_map(coarse.topology.dim).size_local, dtype=np.int32)
        where = fem.create_interpolation_data(Q, f.function_space, cells, 1e-12)
        g.interpolate_nonmatching(f, cells, where)
        form = fem.form(self._weight * g * ufl.TestFunction(self.V) * ufl.dx)
        own = np.bincount(self._numbers, fem.assemble_vector(form).array, self._size)
        return self.comm.allreduce(own.astype(float))

    def solve(self, load):
        """The solution's values, by conjugate gradients under SciPy's factorization."""
        free, u = ~self._fixed, self._values.astype(np.longdouble)
        direction, before = np.zeros_like(u), np.inf
        for _ in range(60):
            residual = (load + self._load - self.times(u))[free]
            step = self._factor.solve(residual.astype(float))
            scale = self.energy(u, offset=False) + 1e-12 * self.energy(u)
            if (size := residual @ step) <= 1e-22 * scale:
                break
            direction[free] = step + size / before * direction[free]
            u += direction * (residual @ direction[free]) / self.energy(direction)
            before = size
        assert size <= 1e-16 * scale
        return u - self._closed * self.live * (self.mass @ u).sum() / self.mass.sum()

    def energy(self, values, *, offset=True):
        """a(u, u), or without the terms that a constant `offset` changes."""
        K, values = self._couplings, values.astype(np.longdouble)
        gradient = -K.data @ (values[K.row] - values[K.col]) ** 2 / 2
        return gradient + offset * values @ (self._rest @ values)

    def error(self, u, exact, *, offset=True):
        """The relative energy error of the `Function` u."""
        squared = self.energy(self.values(u) - exact) / self.energy(exact, offset=offset)
        return float(np.sqrt(abs(squared)))

    def flux(self, exact, load, side):
        """The outward flux through a `side` that meets no other Dirichlet side."""
        part, mass = self._sides[side]
        if isinstance(part, slg.Dirichlet):
            return float((load + self._load - self.times(exact))[mass.diagonal() > 0].sum())
        return float((mass @ (getattr(part, "alpha", 0) * exact - _given(part))).sum())

    def values(self, u):
        return self._gathered(u.x.array)

    def function(self, values):
        u = fem.Function(self.V)
        u.x.array[:] = values[self._numbers]
        return u

    def _impose(self, part, mass):
        self._sides[part.where] = part, mass
        if isinstance(part, slg.Dirichlet):
            self._fixed |= (nodes := mass.diagonal() > 0)
            self._values[nodes] = part.value
        else:
            self._rest = self._rest + getattr(part, "alpha", 0) * mass
            self._load += _given(part) * mass.sum(axis=1)

    def times(self, values):
        K, product = self._couplings, self._rest @ values
        np.add.at(product, K.row, K.data * (values[K.col] - values[K.row]))
        return product

    def _measure(self, side):
        fine, d = self.V.mesh, self.x.shape[1]
        if side is None:
            return ufl.ds(domain=fine)
        along = self.x[:, axis := "xyz".index(side[0])]
        end, near = getattr(along, side[1:])(), 1e-9 * np.ptp(along)
        facets = mesh.locate_entities_boundary(fine, d - 1, lambda x: abs(x[axis] - end) < near)
        return ufl.ds(1, domain=fine, subdomain_data=mesh.meshtags(fine, d - 1, np.sort(facets), 1))

    def _gathered(self, array):
        return np.concatenate(self.comm.allgather(array[: self._owned]))

    def _matrix(self, form):
        matrix = fem.assemble_matrix(fem.form(form))
        own = matrix.to_scipy(ghosted=True).tocoo()
        places = tuple(matrix.index_map(k).local_to_global(own.coords[k]) for k in (0, 1))
        return self.comm.allreduce(scipy.sparse.csr_array((own.data, places), (self._size,) * 2))


def _given(part):
    return part.flux if isinstance(part, slg.Neumann) else part.value
