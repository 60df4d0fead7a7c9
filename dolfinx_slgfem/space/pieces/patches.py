"""Patches on an overlay: the method for any mesh, element and form."""

from itertools import product
from typing import Self

import numpy as np

from dolfinx_slgfem.local.overlay import OverlayPatch
from dolfinx_slgfem.local.overlay_halo import OverlayHalo, hat_positions
from dolfinx_slgfem.local.patch import factoring
from dolfinx_slgfem.local.rims import first_draws
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.notices import Message, Remedy, warn
from dolfinx_slgfem.runtime.parallel import deliver, together, unlimited
from dolfinx_slgfem.runtime.progress import progress
from dolfinx_slgfem.solvers.costs import MODES_PER_SOURCE, coarse_factor_entries, factor_entries
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.modes import Words
from dolfinx_slgfem.space.patches.options import Options
from dolfinx_slgfem.space.pieces.basis import PieceBasis, piece_galerkin
from dolfinx_slgfem.space.pieces.pieces import Pieces
from dolfinx_slgfem.space.pieces.resonance import warn_near_resonance
from dolfinx_slgfem.space.pieces.shown import rows_of
from dolfinx_slgfem.space.pieces.space import PieceSpace
from dolfinx_slgfem.space.sampled.samples import Sampler
from dolfinx_slgfem.space.sampled.sources import noise_by_label
from dolfinx_slgfem.space.sampled.space import FineLifting

__all__ = ["OverlaySpace"]

_RTOL = 1e-6  # of the fine solves for wells, boundary values and tests
_MOST = 0.5  # of the unknowns: too many for one patch
_UNEVEN = 2.0  # times its share of the coarse cells, from which a patch owes that to grading
_SAMPLES = Remedy("sampled space", words="build_sampled_space(problem)")
_OPEN = Remedy("open rims", words='build_space(problem, rim="open")')


class OverlaySpace(PieceSpace):
    """Its first solution is compared with the fine problem, since no fine solve has made it."""

    snapshot_words = Words("snapshot", "a solution on the patch")
    problem: AssembledProblem
    options: Options
    reviews: float = 1

    @classmethod
    def build(cls, problem: AssembledProblem, options: Options) -> Self:
        """The offline stage."""
        _refuse_periodic(problem)
        if options.local_solver == "condensed":
            raise ValueError(
                "the condensed local solver needs a subdivided mesh and elements of degree 1: "
                "leave local_solver out"
            )
        _check_patches(problem, options)
        nodes = np.arange(len(problem.overlay.boxes.nodes))
        return cls.of(problem, options, *_compute_modes(problem, options, nodes)).measured()

    @classmethod
    def of(
        cls,
        problem: AssembledProblem,
        options: Options,
        basis: PieceBasis,
        spectra: dict[int, Floats],
    ) -> Self:
        """The space with these modes."""
        galerkin = piece_galerkin(problem.operator, basis)
        return cls(problem, options, galerkin, spectra, None, FineLifting(problem, _RTOL))

    def measured(self) -> Self:
        """Itself, with its error measured if Galerkin's method need not find its best function."""
        problem = self.problem
        operator = problem.operator
        if operator.matrix.symmetry == "definite":
            return self
        labels = problem.overlay.boxes.cells_at(hat_positions(problem))
        operator.solver.expect(BLOCK, _RTOL)
        sources = noise_by_label(problem, labels, self.options.degree)
        tests, errors = Sampler(problem, operator, sources, 0, _RTOL).test(self.galerkin, BLOCK)
        warn_near_resonance(operator, tests.solutions)
        self.measured_error = float(np.sqrt(np.mean(errors**2)))
        if self.measured_error > self.allowed_error:
            self._warn(f"{self.measured_error:.1e} for random sources")
        return self

    def updated(self, problem: AssembledProblem) -> Self:
        """Only the patches that see a change are solved again."""
        _refuse_periodic(problem)
        if not np.array_equal(problem.overlay.boxes.nodes, self.nodes):
            return self.build(problem, self.options)
        nodes = _reached(self.problem, problem, self.oversampling)
        basis, spectra = _compute_modes(problem, self.options, nodes, self.basis)
        return self.of(problem, self.options, basis, self.spectra | spectra).measured()

    def review(self, system: FineSystem, u: Floats) -> None:
        if self.origin:
            return super().review(system, u)
        error = system.estimate(u)
        if error > self.allowed_error:
            self._warn(f"about {error:.1e} for this source")

    def _warn(self, error: str) -> None:
        self.reviews = 0
        others = _SAMPLES if self.options.is_open else Message(_OPEN, " or ", _SAMPLES)
        warn(
            f"this space of patches is poor on its problem: its error is {error}. More modes may "
            "help, or for a source that varies within coarse cells ",
            Remedy("degree", self.options.degree + 1),
            ". ",
            others,
            " makes a space that follows any medium, and ",
            Remedy("iterate", words="solve(f, rtol=1e-3)"),
            " corrects a solution from this one",
        )

    @property
    def rtol(self) -> float:
        return _RTOL

    @property
    def nodes(self) -> Floats:
        return self.problem.overlay.boxes.nodes

    @property
    def oversampling(self) -> int:
        return self.options.oversampling

    @property
    def rim(self) -> str:
        return self.options.rim

    def patch_functions(self, node: int) -> tuple[Integers, Floats]:
        halo = _halo(self.problem, self.options, np.array([node]))
        with together(self.layout.comm), factoring(), self.layout.threads():
            patch = OverlayPatch(halo, node)
            if len(patch.inner) == 0:
                raise ValueError(f"node {node} has no unknowns in its patch")
            values = patch.posed.solutions
            on_rim = patch.modes(self.options.cut)[1] if patch.posed.size else None
            if on_rim is not None:
                values = np.hstack([values, patch.posed.harmonic(on_rim)])
        numbers = halo.numbers[patch.dofs]
        return np.sort(numbers), values[numbers.argsort()]


def _halo(problem: AssembledProblem, options: Options, nodes: Integers) -> OverlayHalo:
    return OverlayHalo(
        problem, nodes, options.oversampling, options.degree, is_open=options.is_open
    )


def _compute_modes(
    problem: AssembledProblem, options: Options, nodes: Integers, old: PieceBasis | None = None
) -> tuple[PieceBasis, dict[int, Floats]]:
    """A basis with new modes for `nodes` and the `old` for the rest, and the new eigenvalues."""
    layout = problem.layout
    comm = layout.comm
    pieces, groups = (old.pieces, old.groups) if old else _pieces(problem)
    needs = comm.allgather(set(np.concatenate([nodes[:0], *groups]).tolist()))
    own = np.array_split(nodes, comm.size)[comm.rank]
    halo = _halo(problem, options, own)
    spectra = {}
    counts = np.full(len(problem.overlay.boxes.nodes), -1)
    parcels = []
    with together(comm), factoring(), layout.threads(small=True):
        for node in progress(own.tolist(), "patches", comm):
            patch = OverlayPatch(halo, node)
            modes, _ = patch.modes(options.cut)
            spectra[node] = modes.eigenvalues
            counts[node] = modes.values.shape[2]
            order = patch.star.argsort()
            parcel = node, (patch.star[order], modes.values[0, order])
            parcels += [(rank, parcel) for rank, needed in enumerate(needs) if node in needed]
    del halo
    stars = dict(deliver(comm, parcels))
    del parcels
    counts = comm.allreduce(counts, np.maximum)
    for others in unlimited(comm).allgather(spectra):
        spectra |= others

    last = {node: row for row, own in enumerate(groups) for node in own.tolist()}
    blocks = []
    for row, dofs in enumerate(pieces.dofs):
        parts = [np.zeros((len(dofs), 0))]
        for node in groups[row].tolist():
            if old and counts[node] < 0:
                parts.append(old.part(row, node))
                continue
            parts.append(rows_of(layout.global_dofs[dofs], *stars[node]))
            if last[node] == row:  # so that no function is held twice
                del stars[node]
        blocks.append(np.hstack(parts))
    counts = np.where(counts < 0, old.counts, counts) if old else counts
    return PieceBasis(layout, counts, groups, pieces, blocks), spectra


def _pieces(problem: AssembledProblem) -> tuple[Pieces, list[Integers]]:
    """The unknowns in each cell, face, edge and vertex of the overlay, and the nodes of those."""
    boxes = problem.overlay.boxes
    positions = hat_positions(problem)
    halves = (np.floor(positions) + np.ceil(positions)).astype(int)  # even on a plane
    shape = 2 * boxes.counts + 1
    pieces = Pieces(problem.layout, np.ravel_multi_index(tuple(halves.T), shape))
    groups = []
    for half in np.column_stack(np.unravel_index(pieces.numbers, shape)).tolist():
        corners = product(*(range(k // 2, (k + 1) // 2 + 1) for k in half))
        nodes = np.array([boxes.node_numbers[corner] for corner in corners])
        groups.append(nodes[nodes >= 0])
    return pieces, groups


def _reached(before: AssembledProblem, after: AssembledProblem, oversampling: int) -> Integers:
    """The nodes whose patches see a difference between two problems with the same unknowns."""
    layout = before.layout
    boxes = before.overlay.boxes
    changed = 1.0 * (before.operator.fixed != after.operator.fixed)
    old = before.operator.matrix
    new = after.operator.matrix
    for first, second in {(old, new), (old.norm, new.norm)}:
        difference = abs(first.own_matrix() - second.own_matrix())
        changed += difference @ np.ones(len(changed))
    marks = layout.complete(changed).reshape(-1, layout.components).any(axis=1)
    cells = np.zeros(boxes.meets.size, dtype=int)
    cells[boxes.cells_at(hat_positions(before)[marks])] = 1
    cells = layout.comm.allreduce(cells).reshape(boxes.counts)
    reach = 2 + oversampling  # a rim's unknowns lie in the cells beyond it
    windows = (map(slice, (z - reach).clip(0), z + reach) for z in boxes.node_positions)
    return np.flatnonzero([cells[*window].any() for window in windows])


def _refuse_periodic(problem: AssembledProblem) -> None:
    if problem.operator.ties:
        raise ValueError(Message("patches do not wrap around Periodic sides: take ", _SAMPLES))


def _check_patches(problem: AssembledProblem, options: Options) -> None:
    """Refuse a build that cannot fit in memory, and warn if one patch holds most unknowns."""
    layout = problem.layout
    boxes = problem.overlay.boxes
    b = layout.components
    owned = boxes.positions(layout.coordinates[: layout.num_owned // b])
    own = np.bincount(boxes.cells_at(owned), minlength=boxes.meets.size)
    nodes = layout.comm.allreduce(own).reshape(boxes.counts)
    reach = 1 + options.oversampling
    windows = [tuple(map(slice, (z - reach).clip(0), z + reach)) for z in boxes.node_positions]
    fullest = max(windows, key=lambda window: nodes[window].sum())
    largest = int(nodes[fullest].sum())

    in_cell = b * (options.degree + 1) ** layout.dim
    draws = first_draws(options.cut, layout.dim, b) if options.is_open else 0
    snapshots = nodes[fullest].size * in_cell + draws
    modes = min(snapshots, options.cut.num_modes or draws + MODES_PER_SOURCE * in_cell)
    shared = 2**layout.dim * modes * b * nodes.sum()
    shared += 2 * coarse_factor_entries(len(windows), modes, layout.dim)
    work = 2 * b**2 * factor_entries(largest + 1, layout.dim) + 5 * b * largest * snapshots
    with together(layout.comm):
        require_memory(
            8 * layout.ranks_on_host * (shared / layout.comm.size + work),
            f"a space of about {modes} modes a node, from patches of up to {b * largest} unknowns,",
            "lower num_modes, oversampling or degree, raise cells, or use more hosts",
        )
    share = largest / nodes.sum()
    if share > max(_MOST, _UNEVEN * boxes.meets[fullest].sum() / boxes.meets.sum()):
        warn(
            f"the mesh is so graded that one patch holds {share:.0%} of its unknowns, and costs "
            "about as much as the whole problem. ",
            _SAMPLES,
            " cuts them into blocks of equal counts",
        )
