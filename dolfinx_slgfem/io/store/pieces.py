"""The part of a file that holds a space on pieces: samples on blocks, or patches on an overlay.

The file's unknowns are known by their places, so it does not depend on how ranks number them.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.io.store.settings import Stored
from dolfinx_slgfem.io.store.spectra import read_spectra, spectra_arrays
from dolfinx_slgfem.io.store.writer import Contents, Split
from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import fraction, point_text
from dolfinx_slgfem.runtime.parallel import deliver, together, unlimited
from dolfinx_slgfem.space.patches.options import Options
from dolfinx_slgfem.space.pieces.basis import PieceBasis, piece_galerkin
from dolfinx_slgfem.space.pieces.patches import OverlaySpace
from dolfinx_slgfem.space.pieces.pieces import Pieces
from dolfinx_slgfem.space.pieces.sampled import BlockSpace, Training
from dolfinx_slgfem.space.pieces.space import PieceSpace
from dolfinx_slgfem.space.sampled.build import Sampling
from dolfinx_slgfem.space.sampled.space import FineLifting

__all__ = ["SETTINGS", "piece_contents", "read_pieces"]

SETTINGS = "space/settings"
_PLACES = "space/places"
_MARKS = "space/marks"
_MODES = "space/modes"
_LIFTING = "space/boundary_part"
_SAME_PLACE = 1e-9  # of the mesh's size
_SAME_MATRIX = 1e-8  # of a row's diagonal entry
_PHASES = 1e3  # of the function that tries the matrix, across the mesh


class PieceSettings(Stored, frozen=True):
    """The arguments of the build, and what it has found."""

    kind: Literal["blocks", "overlay"]
    components: int = Field(ge=1)
    degree: int
    num_modes: int | None
    tolerance: float | None
    measured_error: float | None = Field(ge=0)
    has_boundary_part: bool
    oversampling: int | None = None
    rim: str | None = None
    error: float | None = None
    seed: int | None = None
    is_special: bool = False
    has_family: bool = False


def piece_contents(space: PieceSpace) -> Contents:
    """The arrays of `space`. Collective."""
    layout = space.layout
    comm = layout.comm
    basis = space.basis
    b = layout.components
    part = space.lifting.own
    if isinstance(space, BlockSpace) and not space.problem.data.is_zero:
        part = space.lifting.part(space.problem.data)
    by_dof = {_MARKS: _marks(space.problem)} | ({_LIFTING: part.vector} if part else {})

    # A piece that spans ranks goes whole to one of them.
    own = dict(zip(basis.pieces.numbers.tolist(), basis.groups, strict=True))
    everyones = {label: nodes for some in comm.allgather(own) for label, nodes in some.items()}
    groups = dict(sorted(everyones.items()))
    index = {label: k for k, label in enumerate(groups)}
    places = layout.places
    parcels = []
    for label, dofs, block in zip(own, basis.dofs, map(basis.block, range(len(own))), strict=True):
        owned = dofs[dofs < layout.num_owned]  # which come first
        arrays = {name: values[owned] for name, values in by_dof.items()}
        arrays |= {_PLACES: places[owned[::b] // b], _MODES: block[: len(owned)].ravel()}
        parcels.append((index[label] % comm.size, (index[label], arrays)))
    parts: dict[int, list[dict[str, Floats]]] = defaultdict(list)
    for k, arrays in deliver(comm, parcels):
        parts[k].append(arrays)
    pieces = {
        name: {k: _joined([arrays[name] for arrays in some]) for k, some in parts.items()}
        for name in (*by_dof, _PLACES, _MODES)
    }

    sizes = np.zeros(len(groups), dtype=np.int64)
    sizes[list(parts)] = [len(x) for x in pieces[_PLACES].values()]
    table = np.full((len(groups), 2 + 2**layout.dim), -1, dtype="<i8")
    table[:, 0] = list(groups)
    table[:, 1] = unlimited(comm).allreduce(sizes)
    for row, nodes in zip(table, groups.values(), strict=True):
        row[2 : 2 + len(nodes)] = nodes
    whole = {
        SETTINGS: _settings(space, part is not None).encode(),
        "space/pieces": table,
        "space/nodes": space.nodes.astype("<f8"),
        **spectra_arrays(basis.counts, space.spectra),
    }
    splits = _splits(table, basis.counts, layout.dim, b)
    return Contents(3, whole, {name: splits[name] for name in pieces}, pieces)


def read_pieces(reader: Reader, problem: Discretization) -> PieceSpace:
    """The file's space, which must be that of `problem`. Collective."""
    layout = problem.layout
    comm = layout.comm
    b = layout.components
    with together(comm):
        settings = PieceSettings.read(reader, SETTINGS)
        nodes = reader.whole("space/nodes", "<f8", (None, None))
        if (settings.components, nodes.shape[1]) != (b, layout.dim):
            raise _another("its unknown has another shape, or its mesh another dimension")
        counts, spectra = read_spectra(reader, len(nodes))
        table = reader.whole("space/pieces", "<i8", (None, 2 + 2**layout.dim))
        is_ordered = (np.diff(table[:, 0], prepend=-1) > 0).all()
        if not is_ordered or (table[:, 1] < 1).any() or (table[:, 2:] >= len(nodes)).any():
            raise ValueError("the file is damaged: /space/pieces does not fit the nodes")
        splits = _splits(table, counts, layout.dim, b)
        saved = reader.own(_PLACES, splits[_PLACES], np.arange(len(table)), comm)
    found = _matched(problem, saved)
    starts = table[:, 1].cumsum() - table[:, 1]
    homes = starts.searchsorted(found, side="right") - 1
    pieces = Pieces(layout, table[homes, 0])
    mine = table[:, 0].searchsorted(pieces.numbers)
    # By row: where its dofs are in the file's piece.
    rows = [layout.spread((found - starts[homes])[dofs[::b] // b]) for dofs in pieces.dofs]

    def arrays(name: str) -> list[Floats]:
        with together(comm):
            return splits[name].pieces(reader.own(name, splits[name], mine, comm), mine)

    def vector(name: str) -> Floats:
        values = np.empty((len(layout.global_dofs), *splits[name].tail))
        for dofs, own, piece in zip(pieces.dofs, rows, arrays(name), strict=True):
            values[dofs] = piece[own]
        return values

    _compare(problem, vector(_MARKS))
    blocks = arrays(_MODES)
    for k, own in enumerate(rows):
        block = blocks[k].reshape(b * table[mine[k], 1], -1)
        block = block if np.array_equal(own, np.arange(len(block))) else block[own]
        with np.errstate(over="ignore"):
            single: Any = block.astype(np.float32)
        blocks[k] = single if np.array_equal(single, block) else block
    groups = [row[row >= 0] for row in table[mine, 2:]]
    basis = PieceBasis(layout, counts, groups, pieces, blocks)
    space = _restored(problem, settings, basis, spectra, nodes)
    if settings.has_boundary_part:
        part = vector(_LIFTING)
        differs = (part != problem.data.lifting) & problem.operator.fixed & problem.operator.live
        if not layout.total(differs) and not problem.data.is_zero and space.holds(part):
            space.lifting.take(part)
    return space


def _settings(space: PieceSpace, has_boundary_part: bool) -> PieceSettings:
    options = space.options
    own: dict[str, Any] = {"kind": "overlay", "oversampling": space.oversampling, "rim": space.rim}
    if isinstance(space, BlockSpace):
        own = {"kind": "blocks", "error": options.error, "seed": options.seed}
        own["is_special"] = space.training.is_special
        own["has_family"] = space.training.has_family
    return PieceSettings(
        components=space.layout.components,
        degree=options.degree,
        num_modes=options.cut.num_modes,
        tolerance=options.cut.tolerance,
        measured_error=space.measured_error,
        has_boundary_part=has_boundary_part,
        **own,
    )


def _restored(
    problem: Discretization,
    saved: PieceSettings,
    basis: PieceBasis,
    spectra: dict[int, Floats],
    nodes: Floats,
) -> PieceSpace:
    if saved.kind == "blocks":
        sampling = Sampling.checked(saved.error, saved.num_modes, saved.degree, saved.seed)
        cut = replace(sampling.cut, tolerance=fraction("tolerance", saved.tolerance))
        galerkin = piece_galerkin(problem.operator, basis)
        lifting = FineLifting(problem, sampling.rtol)
        arguments = replace(sampling, cut=cut), galerkin, spectra, saved.measured_error, lifting
        training = Training(is_special=saved.is_special, has_family=saved.has_family)
        return BlockSpace(problem, *arguments).on(nodes, training)
    if not isinstance(problem, AssembledProblem):
        raise _another("it is one on an overlay")
    own = problem.overlay.nodes
    if own.shape != nodes.shape or abs(own - nodes).max() > _SAME_PLACE * np.ptp(own):
        raise _another("its overlay has other cells")
    cut_by = saved.num_modes, saved.tolerance
    options = Options.checked(saved.oversampling, *cut_by, saved.degree, "auto", saved.rim)
    space = OverlaySpace.of(problem, options, basis, spectra)
    space.measured_error = saved.measured_error
    return space


def _splits(table: Integers, counts: Integers, dim: int, components: int) -> dict[str, Split]:
    nodes = table[:, 1]
    modes = np.append(counts, 0)[table[:, 2:].clip(-1)].sum(axis=1)
    return {
        _PLACES: Split("<f8", nodes, (dim,)),
        _MARKS: Split("<f8", components * nodes, (2,)),
        _LIFTING: Split("<f8", components * nodes),
        _MODES: Split("<f8", components * nodes * modes),
    }


def _joined(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _marks(problem: Discretization) -> Floats:
    """(local dofs, 2): the norm's diagonal, and K times a rough function; 0 where u is fixed."""
    layout = problem.layout
    operator = problem.operator
    low, high = layout.box
    x = (layout.coordinates - low) / (high - low)
    phases = _PHASES * x @ np.sqrt([2, 3, 5])[: layout.dim]
    rough = np.sin(phases[:, None] + np.arange(layout.components)).ravel()
    marks = np.column_stack([operator.matrix.diagonal, operator.apply(layout.ghosted(rough))])
    return operator.ties.averaged(marks) * ~operator.fixed[:, None]


def _matched(problem: Discretization, saved: Floats) -> Integers:
    """(local nodes,): each one's row among the `saved` places. Collective."""
    layout = problem.layout
    count = layout.space.dofmap.index_map.size_global
    if count != len(saved):
        raise _another(f"it has {len(saved)} fine nodes, and this one has {count}")
    places = layout.places
    with together(layout.comm):
        if not np.isfinite(saved).all():
            raise ValueError(f"the file is damaged: /{_PLACES} is not finite")
        distances, found = KDTree(saved, balanced_tree=False).query(places)
        if (distances > _SAME_PLACE * np.ptp(saved, axis=0).max()).any():
            x = layout.coordinates[distances.argmax()]
            raise _another(f"its mesh differs near {point_text(x)}")
    return found


def _compare(problem: Discretization, saved: Floats) -> None:
    layout = problem.layout
    own = _marks(problem)
    differs = (abs(own - saved) > _SAME_MATRIX * abs(saved[:, :1])).any(axis=1)
    with together(layout.comm):
        if differs.any():
            x = layout.coordinates[differs.argmax() // layout.components]
            raise _another(f"its form, data or Dirichlet nodes differ near {point_text(x)}")


def _another(why: str) -> ValueError:
    return ValueError(f"the space was saved for another problem: {why}")
