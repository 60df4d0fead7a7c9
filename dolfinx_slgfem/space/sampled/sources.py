"""The random sources whose solutions are the samples. Each is the same on any number of ranks."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse
import ufl

from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.solvers.rows import add_rows

__all__ = [
    "Sources",
    "checked_sources",
    "coarse_noise",
    "given_sources",
    "noise_by_label",
    "starting_evenly",
    "with_waves",
]

# From a generator and a count to so many loads (local dofs, count). It is collective.
Sources = Callable[[np.random.Generator, int], Floats]

_WAVE_STRENGTH = 5.0  # of each wave, in the unit of white noise
_WAVES = 3  # in a source
_HIGHEST_WAVE = 30.0  # the largest wave number, times the size of the mesh
_RUN = 4096  # nodes whose phases stay in the cache
_WAVE_DEPTH = 0.125  # of that size: a flux is as strong as a layer of source that is so thick


def coarse_noise(problem: LatticeProblem, degree: int) -> Sources:
    """White noise among the polynomials of `degree` on the coarse cells."""
    layout = problem.layout
    form = SourceForm(layout.comm, layout.coarse, degree)
    bases = problem.loads.polynomials(form)
    strengths = np.array([basis[:, 0].sum() or 1 for basis in bases])[:, None] ** -0.5
    shape = len(layout.coarse.cells), form.count * layout.components

    def draw(random: np.random.Generator, count: int) -> Floats:
        noise = random.standard_normal((count, *shape))[:, layout.cells] * strengths
        loads = np.zeros((len(layout.global_dofs), count))
        for dofs, basis, weights in zip(layout.dofs, bases, noise.T.swapaxes(0, 1), strict=True):
            add_rows(np.dot(basis, weights), dofs, loads)
        return _completed(problem, loads)

    return draw


def noise_by_label(problem: Discretization, labels: Integers, degree: int) -> Sources:
    """The like on the groups of nodes that have the same `labels` (local nodes,)."""
    layout = problem.layout
    comm = layout.comm
    x = problem.operator.ties.at_roots(layout.coordinates, layout.components)
    count = comm.allreduce(int(labels.max(initial=-1)), max) + 1
    ends = np.full((2, layout.dim, count), -np.inf)
    for axis in range(layout.dim):
        np.maximum.at(ends[0, axis], labels, -x[:, axis])
        np.maximum.at(ends[1, axis], labels, x[:, axis])
    minus_low, high = np.nan_to_num(comm.allreduce(ends, np.maximum), neginf=0).mT
    sides = (high + minus_low).clip(1e-3 * (high + minus_low).max(axis=1, keepdims=True))
    sides[sides == 0] = sides.max()
    polynomials = [np.ones(len(x))]
    if degree:
        within = (2 * x - (high - minus_low)[labels]) / sides[labels]
        table = np.polynomial.legendre.legvander(within.T, degree)  # (dim, nodes, degree + 1)
        powers = product(range(degree + 1), repeat=layout.dim)
        polynomials = [table[range(layout.dim), :, power].prod(axis=0) for power in powers]
    strengths = sides.prod(axis=1)[:, None, None] ** -0.5
    depths = sides.min(axis=1)[labels].repeat(layout.components)[:, None]

    def values(random: np.random.Generator, n: int) -> Floats:
        shape = count, layout.components, n
        total = np.zeros((len(x), *shape[1:]))
        for polynomial in polynomials:
            total += (strengths * random.standard_normal(shape))[labels] * polynomial[:, None, None]
        return total.reshape(-1, n)

    return _from_values(problem, values, depths, lumped=True)


def with_waves(problem: Discretization, noise: Sources) -> Sources:
    """`noise`, with a few plane waves in each source, whose solution is about as large."""
    layout = problem.layout
    size = np.ptp(layout.box, axis=0).max()
    # Single precision is several times as fast, and its errors hardly show in a solution.
    x = np.ones((len(layout.coordinates), layout.dim + 1), dtype=np.float32)  # 1 for the phase
    x[:, :-1] = (layout.coordinates - layout.box[0]) / size
    volume = problem.unit_mass.energy(np.ones(len(layout.global_dofs))) / layout.components

    def values(random: np.random.Generator, n: int) -> Floats:
        columns = layout.components * n
        numbers = np.empty((layout.dim + 1, columns * _WAVES), dtype=np.float32)
        amplitudes = np.zeros((columns * _WAVES, columns), dtype=np.float32)
        for wave in range(columns * _WAVES):
            direction = random.standard_normal(layout.dim)
            numbers[:-1, wave] = (
                _HIGHEST_WAVE * random.random() * direction / np.linalg.norm(direction)
            )
            numbers[-1, wave] = 2 * np.pi * random.random()
            amplitudes[wave, wave // _WAVES] = random.standard_normal()
        total = np.empty((len(x), columns))
        with layout.threads(small=True):
            for first in range(0, len(x), _RUN):
                run = slice(first, first + _RUN)
                total[run] = np.cos(x[run] @ numbers) @ amplitudes
        return total.reshape(-1, n)

    waves = _from_values(problem, values, _WAVE_DEPTH * size, lumped=False)

    def draw(random: np.random.Generator, count: int) -> Floats:
        loads = noise(random, count)
        smooth = waves(random, count)
        smooth *= _WAVE_STRENGTH / np.sqrt(volume)
        loads += smooth
        return loads

    return draw


def starting_evenly(problem: Discretization, sources: Sources) -> Sources:
    """The same `sources`, but the first of all is f = 1, unless the domain is closed."""
    is_due = not problem.kernel

    def draw(random: np.random.Generator, count: int) -> Floats:
        nonlocal is_due
        loads = sources(random, count)
        if is_due:
            loads[:, 0] = problem.unit_mass.apply(np.ones(len(loads)))
            is_due = False
        return loads

    return draw


def checked_sources(sources: Any) -> Any:
    """A user's `sources`: None, a function of a generator, or a list."""
    is_function = callable(sources) and not isinstance(sources, ufl.Form | ufl.core.expr.Expr)
    if sources is None or is_function:
        return sources
    if not isinstance(sources, Iterable) or isinstance(sources, str | ufl.core.expr.Expr):
        raise ValueError(
            "sources must be a list of sources, or a function of a NumPy Generator that draws "
            f"one, not {sources!r:.80}"
        )
    return list(sources)


def given_sources(problem: Discretization, given: Any) -> Sources:
    """Random sums of the sources in a user's list, or those that a user's function draws."""
    layout = problem.layout
    if callable(given):

        def drawn(random: np.random.Generator) -> Floats:
            with together(layout.comm):
                source = given(random)
            loads = problem.training_loads(source)
            count = loads.shape[0]
            return (random.standard_normal(count) if count > 1 else np.ones(count)) @ loads

        return lambda random, count: np.column_stack([drawn(random) for _ in range(count)])

    rows = [scipy.sparse.csr_array((0, len(layout.global_dofs)))]
    rows += map(problem.training_loads, given)
    loads = scipy.sparse.vstack(rows, format="csr").T
    return lambda random, count: loads @ random.standard_normal((loads.shape[1], count))


def _from_values(
    problem: Discretization, values: Sources, depths: Floats | float, *, lumped: bool
) -> Sources:
    """The loads of sources with such `values` at the nodes, and of fluxes if they may have any.

    If the masses are `lumped`, a node's value loads that node alone.
    """
    surfaces = problem.boundary_masses()
    volumes = np.empty((len(problem.layout.global_dofs), 1))
    if lumped:
        problem.unit_mass.own_product(np.ones(volumes.shape), volumes)
        surfaces = [scipy.sparse.diags_array(mass.sum(axis=1), format="csr") for mass in surfaces]

    def draw(random: np.random.Generator, count: int) -> Floats:
        loads = np.empty((len(volumes), count))
        if lumped:
            np.multiply(volumes, values(random, count), out=loads)
        else:
            problem.unit_mass.own_product(values(random, count), loads)
        fluxes = depths * values(random, count) if surfaces else 0
        for mass in surfaces:
            loads += (mass @ fluxes) * random.standard_normal(count)
        return _completed(problem, loads)

    return draw


def _completed(problem: Discretization, loads: Floats) -> Floats:
    for load in loads.T if problem.layout.comm.size > 1 else ():
        load[:] = problem.layout.complete(load)
    return loads
