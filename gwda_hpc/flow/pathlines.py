"""Which cells' water reaches which well, and how soon, on a rectilinear grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.retention import van_genuchten
from gwda_hpc.flow.stepping.equations import Equations
from gwda_hpc.flow.stress import Stress


@dataclass(frozen=True, eq=False)
class Intake:
    """A well: some of a boundary's cells."""

    name: str
    boundary: str
    entries: Indices


class Tracker:
    """Finds capture zones by tracking a particle from each cell's centre through a flow that does not change."""

    def __init__(self, model: FlowModel, intakes: list[Intake], porosity: Floats, times: Floats) -> None:
        self._model, self._intakes, self._porosity, self._times = model, intakes, porosity, times
        links = model.mesh.connections
        # Every axis runs the way that the cells are numbered: east, south and down.
        self._axis = np.where(links.vertical, 2, links.direction != 0)
        self._neighbour = np.full((len(model.mesh), 3, 2), -1, np.int32)
        self._neighbour[links.first, self._axis, 1], self._neighbour[links.second, self._axis, 0] = (
            links.second,
            links.first,
        )

    def captured(self, properties: Properties, head: Floats, stress: Stress) -> Floats:
        """The share of each cell's water that reaches each well within each time, for one member.

        The shape is (wells, times, cells).
        """
        mesh, links = self._model.mesh, self._model.mesh.connections
        equations = Equations(self._model, properties)
        wet = equations.wetness(head[None])
        onward, free = -equations.flows(head[None], wet).rate[0], ~equations.held(wet, stress)[0]
        faces = np.zeros((len(mesh), 3, 2))
        faces[links.first, self._axis, 1] = faces[links.second, self._axis, 0] = onward

        leaving = np.maximum(faces * [-1, 1], 0).sum(axis=(1, 2))
        # A fixed head takes whatever flows in and not out again.
        sinks, rates = np.maximum(-(mesh.incidence @ onward), 0) * ~free, dict[str, Floats]()
        for boundary, sunk, flux in equations.fluxes(head[None], wet, stress, with_shared=True):
            cells = boundary.cells if sunk is None else sunk[0]
            rate = np.broadcast_to(flux.rate, (1, len(cells)))[0] * free[cells]
            rates[boundary.name] = rates.get(boundary.name, 0) + rate
            np.add.at(sinks, cells, np.maximum(-rate, 0))
            if boundary.sinks:  # recharge comes through the top face, and pushes the particles down
                np.add.at(faces[:, 2, 0], cells, np.maximum(rate, 0) * (self._neighbour[cells, 2, 0] < 0))
        through = np.maximum(leaving + sinks, 1e-300)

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
        speed = faces / (self._porosity * mesh.volume * np.maximum(filled, 1e-6))[:, None, None]
        captured = np.zeros((len(self._intakes), len(self._times), len(mesh)))
        starts, taker = takers.indptr.astype(np.int32), takers.indices.astype(np.int32)
        _lanes.capture(
            speed, self._neighbour, sinks / through, starts, taker, takers.data, self._times, captured
        )
        return captured
