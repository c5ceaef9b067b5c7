"""Which cells' water reaches which well, and how soon."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boxes import Boxes
from gwda_hpc.flow.cell_flows import CellFlows, Sinks
from gwda_hpc.flow.fans import Fans
from gwda_hpc.flow.geometry import Geometry
from gwda_hpc.flow.grid import Grid
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.polygons import GraphGrid, VertexGrid
from gwda_hpc.flow.retention import van_genuchten
from gwda_hpc.flow.stepping.equations import Equations
from gwda_hpc.flow.stress import Stress


@dataclass(frozen=True, eq=False)
class Intake:
    """A well: some of a boundary's cells."""

    name: str
    boundary: str
    entries: Indices


def cell_shapes(grid: Geometry) -> Boxes | Fans:
    """The grid's cells, as shapes in which particles move. Refuses a grid in which they cannot be tracked."""
    if grid.periodic:
        raise InputError("particle tracking cannot cross the exchange of this model with itself")
    if isinstance(grid, Grid):
        return Boxes(grid.mesh)
    assert isinstance(grid, VertexGrid | GraphGrid)
    if grid.plan is None:
        raise InputError(
            "particle tracking needs the cells' outlines, and this DISU grid has none; give it VERTICES and CELL2D"
        )
    return Fans(grid.mesh, grid.plan)


class Tracker:
    """Finds capture zones by tracking a particle from each cell's centre through a flow that does not change."""

    def __init__(
        self, model: FlowModel, shapes: Boxes | Fans, intakes: list[Intake], porosity: Floats, times: Floats
    ) -> None:
        self._model, self._shapes, self._intakes = model, shapes, intakes
        self._porosity, self._times = porosity, times

    def captured(self, properties: Properties, head: Floats, stress: Stress) -> Floats:
        """The share of each cell's water that reaches each well within each time, for one member.

        The shape is (wells, times, cells).
        """
        mesh, equations = self._model.mesh, Equations(self._model, properties)
        wet = equations.wetness(head[None])
        onward, free = -equations.flows(head[None], wet).rate[0], ~equations.held(wet, stress)[0]

        recharge = np.zeros(len(mesh))
        # A fixed head takes whatever flows in and not out again.
        sinks, rates = np.maximum(-(mesh.incidence @ onward), 0) * ~free, dict[str, Floats]()
        for boundary, sunk, flux in equations.fluxes(head[None], wet, stress, with_shared=True):
            cells = boundary.cells if sunk is None else sunk[0]
            rate = np.broadcast_to(flux.rate, (1, len(cells)))[0] * free[cells]
            rates[boundary.name] = rates.get(boundary.name, 0) + rate
            np.add.at(sinks, cells, np.maximum(-rate, 0))
            if boundary.sinks:  # recharge comes through the top face, and pushes the particles down
                np.add.at(recharge, cells, np.maximum(rate, 0))
        through = np.maximum(self._shapes.leaving(onward) + sinks, 1e-300)

        where = {boundary.name: boundary.cells for boundary in self._model.boundaries}
        cells = np.concatenate([where[each.boundary][each.entries] for each in self._intakes])
        pumped = np.concatenate(
            [np.maximum(-rates[each.boundary][each.entries], 0) for each in self._intakes]
        )
        wells = np.repeat(np.arange(len(self._intakes)), [len(each.entries) for each in self._intakes])
        takers = sparse.csr_matrix(
            (pumped / through[cells], (cells, wells)), shape=(len(mesh), len(self._intakes))
        )

        soil = self._model.aquifer.soil
        filled = van_genuchten(soil, head[None] - mesh.centres[:, 2])[0][0] if soil else wet.relative[0]
        flows = CellFlows(onward, recharge, self._porosity * mesh.volume * np.maximum(filled, 1e-6))
        captured = np.zeros((len(self._intakes), len(self._times), len(mesh)))
        starts, taker = takers.indptr.astype(np.int32), takers.indices.astype(np.int32)
        self._shapes.track(flows, Sinks(sinks / through, starts, taker, takers.data), self._times, captured)
        return captured
