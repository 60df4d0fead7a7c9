"""What a user's form does, found by assembling it on small blocks of uniform data."""

from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from dolfinx_slgfem.mesh.fine import lattice_dofs, serial_mesh
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.unknowns import Unknowns
from dolfinx_slgfem.problem.discrete.forms import WeakForm
from dolfinx_slgfem.problem.discrete.medium import Medium
from dolfinx_slgfem.problem.equations.equation import Symbols
from dolfinx_slgfem.problem.equations.motions import Motions, null_directions
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["Inspector"]

_SAMPLES = 64  # fine cells spread over the mesh, besides those with extreme data
_SHRINK = 1e-6  # on so small a block, terms without derivatives count for nothing
_TURNS_FREELY = 1e-9  # of all linear functions' energy on that block
_DIGITS = 12  # of a motion's coefficients, beyond which they are rounding
# For matrices with ones on the diagonal:
_SKEW = 1e-10
_NEGATIVE = -1e-12
_NO_ENERGY = 1e-13
_NOT_COUPLED = 1e-20  # an entry of a projector


class Inspector:
    """Tries `form` with the `data` of some fine cells. All methods are collective."""

    def __init__(
        self, layout: Layout, symbols: Symbols, form: ufl.Form, data: dict[str, Floats]
    ) -> None:
        coarse = layout.coarse
        self._layout = layout
        self._data = data
        self._form = WeakForm(layout.comm, coarse, symbols, form)
        lower = _lower_terms(symbols, form)
        self._lower = WeakForm(layout.comm, coarse, symbols, lower) if lower.arguments() else None
        self._block = Unknowns(replace(layout.lattice, subdivisions=2), symbols.shape)
        width = np.ptp(coarse.corners, axis=1).mean() / np.mean(layout.lattice.shape)
        self._x = width * (self._block.lattice.points - self._block.lattice.points.mean(axis=0))

    def without_voids(self, active: Mask) -> Mask:
        """The `active` cells, less those where zeros in the data leave no form."""
        while self._data:
            places, values = self._sample(active)
            empty = ~self._matrices(self._form, values, len(places)).any(axis=(1, 2))
            if not empty.any():
                break
            zeros = [name for name, v in values.items() if not v[empty.argmax()].any()]
            if not zeros:
                break
            active = active & np.any([_nonzero(self._data[name]) for name in zeros], axis=0)
        return active

    def motions(self, active: Mask) -> tuple[Motions, Motions, Motions]:
        """Those of `Equation`. Refuses a form that is not symmetric or not positive."""
        places, values = self._sample(active)
        count = len(places)
        inner = self._matrices(self._form, values, count)
        _check(places, self._matrices(self._form, values, count, ds=1.0))
        _check(places, inner)
        motions = self._unresisted(self._matrices(self._form, values, count, _SHRINK))
        weak = (_spectra(inner) < _NO_ENERGY).sum(axis=1) > len(motions)
        if weak.any():
            raise ValueError(
                f"the form is not positive at {point_text(places[weak.argmax()])}: it leaves "
                "functions other than constants and rigid motions without energy"
            )
        # Only the lower terms resist these, and beside the others rounding would hide weak ones.
        inner = self._matrices(self._lower, values, count)
        outer = self._matrices(self._lower, values, count, ds=1.0)
        functions = self._affine(motions)
        each = [null_directions(gram) for gram in _resistances(inner, functions)]
        anywhere = sum((null @ null.T for null in each), np.zeros((len(motions),) * 2))
        resisted = null_directions(anywhere)
        loose = null_directions(resisted @ resisted.T)
        free = null_directions(_resistances(outer, functions).sum(axis=0))
        return motions, motions.combined(loose), motions.combined(free)

    def _unresisted(self, tiny: Floats) -> Motions:
        """The constants, and the linear functions that cost these matrices nothing."""
        b = self._block.components
        d = self._layout.dim
        affine = np.eye(b * (1 + d)).reshape(-1, b, 1 + d)
        linear = Motions(affine[affine[..., 1:].any(axis=(1, 2))])
        functions = self._affine(linear)
        grams = functions.T @ tiny @ functions
        scale = np.trace(grams, axis1=1, axis2=2)[:, None, None] + np.finfo(float).tiny
        turning = linear.combined(null_directions((grams / scale).sum(axis=0), _TURNS_FREELY))
        constants = Motions.constants(b, d)
        return Motions(np.concatenate([constants.affine, turning.affine.round(_DIGITS)]))

    def _affine(self, motions: Motions) -> Floats:
        """(points, motions): their values on a block, about its own centre."""
        xi = np.column_stack([np.ones(len(self._x)), self._x / np.abs(self._x).max()])
        return np.einsum("kcj,pj->pck", motions.affine, xi).reshape(len(self._block.points), -1)

    def _sample(self, active: Mask) -> tuple[Floats, dict[str, Floats]]:
        """The midpoints and the data of the same few active fine cells, on every rank."""
        layout = self._layout
        chosen = np.flatnonzero(active)
        picks = [np.linspace(0, len(chosen) - 1, _SAMPLES).astype(int)]
        for values in self._data.values() if len(chosen) else ():
            entries = values[active].reshape(len(chosen), -1)
            sizes = np.abs(entries).sum(axis=1, keepdims=True)
            picks += [entries.argmin(axis=0), entries.argmax(axis=0), sizes.argmin(axis=0)]
        chosen = chosen[np.unique(np.concatenate(picks))] if len(chosen) else chosen
        rows, cells = np.divmod(chosen, active.shape[1])
        x = layout.coarse.coordinates(layout.cells[rows], layout.lattice.cells[cells]).mean(axis=1)
        own = [x, *(values[rows, cells] for values in self._data.values())]
        x, *arrays = map(np.concatenate, zip(*layout.comm.allgather(own), strict=True))
        if len(x) == 0:
            raise ValueError("the form is zero, or its data masked, everywhere")
        return x, dict(zip(self._data, arrays, strict=True))

    def _matrices(
        self,
        form: WeakForm | None,
        values: dict[str, Floats],
        count: int,
        scale: float = 1.0,
        ds: float = 0.0,
    ) -> Floats:
        """(count, points, points): `form` on a block with each sample's data, and `ds` on it."""
        block = self._block
        lattice = block.lattice
        if form is None:
            return np.zeros((count, len(block.points), len(block.points)))
        nodes = np.arange(count * len(self._x)).reshape(count, -1)
        mesh = serial_mesh(lattice, np.tile(scale * self._x, (count, 1, 1)), nodes)
        V = fem.functionspace(mesh, ("Lagrange", 1, block.shape or None))
        medium = Medium(
            {name: v[:, None].repeat(len(lattice.cells), axis=1) for name, v in values.items()},
            {"exterior": np.full((count, len(lattice.facets)), ds)},
            np.ones((count, len(lattice.cells)), dtype=bool),
            np.zeros((count, len(block.points)), dtype=bool),
        )
        matrix = fem.assemble_matrix(form.bind(V, medium, lattice).form).to_scipy().tocsr()
        return np.array([matrix[d][:, d].toarray() for d in block.spread(lattice_dofs(lattice, V))])


def _lower_terms(s: Symbols, form: ufl.Form) -> ufl.Form:
    """The integrals of `form` over the boundary, and those of its terms that have no gradient."""
    cells = expand_derivatives(ufl.Form(form.integrals_by_type("cell")))
    zero = ufl.zero(*ufl.grad(s.u).ufl_shape)
    plain = ufl.replace(cells, {ufl.grad(s.u): zero, ufl.grad(s.v): zero})
    return ufl.Form([*plain.integrals(), *form.integrals_by_type("exterior_facet")])


def _nonzero(values: Floats) -> Mask:
    return values.any(axis=tuple(range(2, values.ndim)))


def _scaled(matrices: Floats) -> Floats:
    """With ones on the diagonal, so that the components' units do not matter."""
    diagonals = np.abs(np.diagonal(matrices, axis1=1, axis2=2))
    roots = np.sqrt(np.where(diagonals > 0, diagonals, 1))
    return matrices / roots[:, None] / roots[..., None]


def _spectra(matrices: Floats) -> Floats:
    return np.linalg.eigvalsh(_scaled(matrices))


def _check(places: Floats, matrices: Floats) -> None:
    def refuse(fault: str, bad: Mask) -> None:
        if bad.any():
            raise ValueError(f"the form is {fault} at {point_text(places[bad.argmax()])}")

    refuse("not finite", ~np.isfinite(matrices).all(axis=(1, 2)))
    skew = np.abs(_scaled(matrices) - _scaled(matrices).mT).max(axis=(1, 2))
    refuse("not symmetric, with a(u, v) ≠ a(v, u),", skew > _SKEW)
    refuse("not positive, with a(u, u) < 0 for some u,", _spectra(matrices)[:, 0] < _NEGATIVE)


def _resistances(matrices: Floats, functions: Floats) -> Floats:
    """(samples, n, n): for each matrix, a projector onto the `functions` that it resists."""
    sizes = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2) @ functions**2)
    sizes = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(
        functions.T @ matrices @ functions / sizes[:, None] / sizes[..., None]
    )
    directions = vectors * sizes[..., None] * (values > _NO_ENERGY)[:, None]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + np.finfo(float).tiny
    grams = directions @ directions.mT
    return np.where(np.abs(grams) > _NOT_COUPLED, grams, 0)
