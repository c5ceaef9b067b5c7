"""Which cells' water reaches which well, and how soon."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundary_flows import EXCHANGE, BoundaryFlows
from gwda_hpc.flow.boxes import Boxes
from gwda_hpc.flow.cell_flows import CellFlows, Sinks
from gwda_hpc.flow.fans import Fans
from gwda_hpc.flow.geometry import Geometry
from gwda_hpc.flow.grid import Grid
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.polygons import GraphGrid, VertexGrid
from gwda_hpc.flow.retention import van_genuchten
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.stepping.equations import Equations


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

    def captured(self, properties: Properties, head: Floats, step: Step) -> Floats:
        """The share of each cell's water that reaches each well within each time, for one member in a steady step.

        The shape is (wells, times, cells).
        """
        model, mesh, equations = self._model, self._model.mesh, Equations(self._model, properties)
        wet, levels = equations.wetness(head[None]), np.full((1, len(model.level_names)), np.nan)
        delivered = BoundaryFlows(model, properties).at(step, head[None], levels)
        onward, free = -equations.lateral(head[None], wet)[0], delivered.is_free(np.arange(len(mesh))).ravel()

        recharge = np.zeros(len(mesh))
        # A fixed head takes whatever flows in and not out again.
        sinks, rates = np.maximum(-(mesh.incidence @ onward), 0) * ~free, dict[str, Floats]()
        for boundary in *model.boundaries, *model.coupled:
            cells = delivered[boundary.name].cells.ravel()
            rates[boundary.name] = rate = delivered[boundary.name].outputs[EXCHANGE][0] * free[cells]
            np.add.at(sinks, cells, np.maximum(-rate, 0))
            if boundary.sinks:  # recharge comes through the top face, and pushes the particles down
                np.add.at(recharge, cells, np.maximum(rate, 0))
        through = np.maximum(self._shapes.leaving(onward) + sinks, 1e-300)

        cells = np.concatenate([model.terms[each.boundary].cells[each.entries] for each in self._intakes])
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
