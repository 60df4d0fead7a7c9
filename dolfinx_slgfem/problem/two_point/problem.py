"""Single-phase flow between finite volumes, behind the first seam."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from dolfinx_slgfem.mesh.boxes import default_counts
from dolfinx_slgfem.mesh.locate import as_points
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.problem.accuracy import FineSystem
from dolfinx_slgfem.problem.boundary_data import BoundaryData
from dolfinx_slgfem.problem.discrete.forms import cellwise
from dolfinx_slgfem.problem.discrete.mass import capacity_values
from dolfinx_slgfem.problem.discretization import Discretization, Probes
from dolfinx_slgfem.problem.flux import balance
from dolfinx_slgfem.problem.gauge import Gauge
from dolfinx_slgfem.problem.inputs import Inputs
from dolfinx_slgfem.problem.operator import FineOperator
from dolfinx_slgfem.problem.two_point.bores import Bore, Inflow, is_held, steady_terms
from dolfinx_slgfem.problem.two_point.boundary import on_cells, on_faces
from dolfinx_slgfem.problem.two_point.compartments import Compartments
from dolfinx_slgfem.problem.two_point.loads import VolumeLoads
from dolfinx_slgfem.problem.two_point.matrices import Network, WithBores
from dolfinx_slgfem.problem.two_point.slopes import Links, ZoneLinks
from dolfinx_slgfem.problem.two_point.velocity import faces_of, velocities
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["TwoPointProblem"]


class TwoPointProblem(Discretization):
    """The core of `Problem.two_point`. All methods are collective.

    A well changes the matrix, since its bore joins cells. So each set of wells has a problem of
    its own, which `posed` makes, and which shares all else with this one.
    """

    kind = "diffusion"
    has_bores = True
    data: BoundaryData
    cells: VolumeMesh

    def __init__(
        self,
        volumes: Volumes,
        cells: VolumeMesh,
        boundary: Any,
        viscosity: float,
        inputs: Inputs | None = None,
    ) -> None:
        super().__init__()
        self.volumes = volumes
        self.viscosity = viscosity
        self.cells = self.overlay = cells
        self.layout = layout = cells.unknowns
        self.inputs = inputs or Inputs(layout.comm, {})
        self.surface = surface = cells.surface
        self.stated = on_faces(surface, boundary)
        behind = cells.rows[surface.rows]
        axes = surface.facets // 2
        net = np.where(axes < 2, volumes.net_to_gross[behind], 1)
        self._rock = surface.nearness * net * volumes.permeabilities[behind, axes] / viscosity
        conditions = on_cells(self.stated, self._rock)
        leaks = conditions.alpha * surface.areas

        self._compartments = Compartments(volumes, cells, behind[leaks > 0])
        live = self._compartments.live
        self.islands = self._compartments.pockets
        self.active = live[cells.own_rows, None]
        self.has_voids = not live.all()
        self._conditions = conditions.only(live[behind])
        self.loads = VolumeLoads(volumes, cells, live, viscosity)
        self._unit_mass = Network.of_cells(layout, self.loads.pores[: cells.num_cells])

        # A connection belongs to the rank of its first cell.
        first = volumes.pairs[:, 0]
        self._is_own = live[first] & (cells.owners[first] == layout.comm.rank)
        by_cell = np.bincount(surface.rows, leaks, cells.num_cells)
        self._network = Network(layout, *self._connections, by_cell)
        self._latest: TwoPointProblem | None = None  # the one with the latest wells
        self._connect({})

    @property
    def _connections(self) -> tuple[Any, Floats]:
        """This rank's pairs of local cells, and their conductances."""
        pairs = self.cells.local[self.volumes.pairs[self._is_own]]
        return pairs, self.volumes.transmissibilities[self._is_own] / self.viscosity

    def _connect(self, bores: dict[Bore, bool]) -> None:
        """Make all that depends on the `bores`, each of which is held at a pressure if true."""
        self._bores = bores
        self._gauges = {}
        matrix = WithBores(self._network, self.cells, bores) if bores else self._network
        live = self._compartments.live[self.cells.rows]
        self.kernel = levels = self._compartments.kernel(bores, self._unit_mass.apply)
        self.operator = FineOperator(matrix, ~live, live, levels.null_space)
        self.operator.has_level = True
        self.data = BoundaryData(self._conditions, self.operator)

    def posed(self, f: Any) -> "TwoPointProblem":
        if self._bores:
            return self
        bores = self._controls([term for term in steady_terms(f) if isinstance(term, Well)])
        if not bores:
            return self
        if self._latest is None or self._latest._bores != bores:  # noqa: SLF001
            self._latest = None  # and its solver, before the next takes its room
            twin = copy(self)
            twin._connect(bores)  # noqa: SLF001
            self._latest = twin
        return self._latest

    def _controls(self, wells: Sequence[Well]) -> dict[Bore, bool]:
        """The bores that change the matrix, and whether each is held at a pressure."""
        kinds: dict[Bore, bool] = {}
        for well in wells:
            bore = self.bore(well)
            if kinds.setdefault(bore, is_held(well)) != is_held(well):
                raise ValueError(f"{bore.name} is listed both with a rate and with a pressure")
        return {bore: held for bore, held in kinds.items() if held or len(bore.rows) > 1}

    def bore(self, well: Any) -> Bore:
        return self.loads.driller.bore(well)

    def bore_probes(self, bores: Sequence[Bore]) -> Probes:
        counts = [len(bore.rows) for bore in bores]
        rows = np.concatenate([np.zeros(0, dtype=int), *(bore.rows for bore in bores)])
        weights = np.concatenate([np.zeros(0), *(bore.weights for bore in bores)])
        arrays = weights, np.arange(len(rows)), np.cumsum([0, *counts])
        means = csr_array(arrays, (len(bores), len(rows))) @ self.cells.picks(rows)
        return Probes(self.layout, means, np.zeros(len(bores), dtype=bool))

    def drawn(self, u: Floats) -> Floats:
        held = [bore.inflow(True, 1.0) for bore, held in self._bores.items() if held]
        return self.loads.of_wells(held) * u

    @property
    def num_blocks(self) -> int:
        cube = np.outer([0, 1], np.ones(self.layout.dim))
        return int(default_counts(cube, self._compartments.live.sum()).prod())

    @property
    def unit_mass(self) -> Network:
        return self._unit_mass

    @property
    def fields(self) -> dict[str, Floats]:
        permeabilities = self.volumes.permeabilities[self.cells.own_rows]
        return {"coefficient": (self.active * permeabilities)[:, None] / self.viscosity}

    def assemble(self, f: Any) -> tuple[Floats, Sequence[Inflow]]:
        return self.loads.assemble(f)

    def well_load(self, wells: Sequence[Inflow]) -> Floats:
        return self.loads.of_wells(wells)

    def training_loads(self, f: Any) -> csr_array:
        return self.loads.variants(f, self._network.diagonal)

    def with_wells_held(self, f: Any) -> "TwoPointProblem":
        twin = copy(self)
        wells = [term for term in steady_terms(f) if isinstance(term, Well)]
        twin._connect(dict.fromkeys(map(self.bore, wells), True))  # noqa: SLF001
        return twin if wells else self

    def interpolation_error(self, f: Any) -> Floats:
        return self.loads.interpolation_error(f)

    def other(self, conditions: Any) -> BoundaryData:
        self.inputs.check(boundary=conditions is None)
        if conditions is None:
            return self.data
        boundary = on_cells(on_faces(self.surface, conditions), self._rock)
        return self.data.for_conditions(boundary, self.active[self.surface.rows, 0])  # type: ignore[arg-type]

    def mass(self, capacity: Any) -> Network:
        self.inputs.check(boundary=False)
        values = capacity_values(self.cells, self.active, capacity)[:, 0]
        return Network.of_cells(self.layout, values * self.loads.pores[: len(values)])

    def _at_each_node(self, name: str, data: Any) -> Floats:
        return self._from_cells(name, data)

    def _from_cells(self, name: str, data: Any) -> Floats:
        return self.loads.by_cell(name, data)

    def probes(self, points: ArrayLike) -> Probes:
        rows = self.cells.search.at("the probe", as_points("the probe", points, self.layout.dim))
        in_voids = (rows < 0) | ~self._compartments.live[rows]
        return Probes(self.layout, csr_array(self.cells.picks(rows) * ~in_voids[:, None]), in_voids)

    def select(self, where: Any) -> Mask:
        return self.surface.select(where)

    def gauges(self, part: Mask) -> list[Gauge]:
        leaks = part * self._conditions.alpha * self.surface.areas
        on_values = self.layout.add_up(self.surface.rows, leaks)
        return [Gauge(part, np.zeros_like(on_values), on_values)]

    def imbalance(self, system: FineSystem, u: Floats, residual: Floats) -> float:
        assert isinstance(system.data, BoundaryData)
        return balance(system.data, system.load - self.drawn(u), u, residual).share

    def flux_field(self, u: Floats) -> fem.Function:
        surface = self.surface
        pairs, conductances = self._connections
        flows = conductances * (u[pairs[:, 0]] - u[pairs[:, 1]])
        leaks = self._conditions.alpha * u[surface.rows] - self._conditions.values[:, 0]
        local = np.append(pairs, surface.rows)
        faces = np.append(faces_of(self.cells, pairs), surface.facets)
        outflows = np.append(np.outer(flows, [1, -1]), leaks * surface.areas)
        values = velocities(self.cells, local, faces, outflows)
        function = cellwise(self.layout.fine, (self.layout.dim,), values[:, None])
        function.x.scatter_forward()
        function.name = "flux"
        return function

    def scaled(self, factors: Floats) -> "TwoPointProblem":
        volumes = self.volumes
        by_row = self.cells.everywhere(factors)
        first = volumes.shares / by_row[volumes.pairs[:, 0]]
        resistances = first + (1 - volumes.shares) / by_row[volumes.pairs[:, 1]]
        scaled = replace(
            volumes,
            permeabilities=by_row[:, None] * volumes.permeabilities,
            transmissibilities=volumes.transmissibilities / resistances,
            shares=first / resistances,
        )
        return TwoPointProblem(scaled, self.cells, self.stated, self.viscosity)

    def zone_terms(self, zones: Any, sources: Sequence[Any]) -> ZoneLinks:
        pairs, conductances = self._connections
        shares = self.volumes.shares[self._is_own]
        slopes = conductances[:, None] * np.column_stack([shares, 1 - shares])
        links = [Links(lambda x: x[pairs[:, 0]] - x[pairs[:, 1]], 0.0, pairs, slopes)]

        leaks = self._conditions.alpha > 0
        alpha = self._conditions.alpha[leaks, None]
        behind = self.surface.rows[leaks]
        ambient = self._conditions.values[leaks] / alpha
        slopes = alpha**2 * (self.surface.areas[leaks] / self._rock[leaks])[:, None]
        links.append(Links(lambda x: x[behind], ambient, behind[:, None], slopes))
        if self._bores:
            links.append(self._bore_links(sources))
        labels = self.cells.everywhere(zones.labels)[self.cells.rows].astype(int)
        return ZoneLinks(links, labels, zones.count)

    def _bore_links(self, sources: Sequence[Any]) -> Links:
        matrix = self.operator.matrix
        assert isinstance(matrix, WithBores)
        offsets: Mapping[Bore, Floats] = {bore: np.zeros(len(sources)) for bore in self._bores}
        for k, f in enumerate(sources):
            _, inflows = self.assemble([term for term in steady_terms(f) if isinstance(term, Well)])
            for _, _, bore, held, control in inflows:
                if bore is not None and bore in offsets:
                    offsets[bore][k] += bore.readings(0.0, held, control).pressure
        given = np.repeat(list(offsets.values()), [len(bore.rows) for bore in offsets], axis=0)
        slopes = matrix.indices * np.concatenate([bore.follow_rock for bore in self._bores])
        own = self.cells.owners[matrix.rows_of_cells] == self.layout.comm.rank
        cells = self.cells.local[matrix.rows_of_cells[own], None]
        return Links(lambda x: matrix.gaps(x)[own], given[own], cells, slopes[own, None])
