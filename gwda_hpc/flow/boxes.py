"""The cells of a grid of rows and columns, as boxes in which particles move."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.cell_flows import CellFlows, Sinks
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh


class Boxes:
    """Tracks particles after Pollock (1988): along each axis of a cell, the speed is linear."""

    def __init__(self, mesh: Mesh) -> None:
        self._links = links = mesh.connections
        # Every axis runs the way that the cells are numbered: east, south and down.
        self._axis = np.where(links.vertical, 2, links.direction != 0)
        self._neighbour = np.full((len(mesh), 3, 2), -1, np.int32)
        self._neighbour[links.first, self._axis, 1] = links.second
        self._neighbour[links.second, self._axis, 0] = links.first

    def leaving(self, onward: Floats) -> Floats:
        """The flow from each cell into its neighbours."""
        return np.maximum(self._faces(onward) * [-1, 1], 0).sum(axis=(1, 2))

    def track(self, flows: CellFlows, sinks: Sinks, times: Floats, captured: Floats) -> None:
        """Add the water of each cell's particle to `captured`, (wells, times, cells)."""
        faces = self._faces(flows.onward)
        faces[:, 2, 0] += flows.recharge * (self._neighbour[:, 2, 0] < 0)
        _lanes.capture(faces / flows.pores[:, None, None], self._neighbour, *sinks, times, captured)

    def _faces(self, onward: Floats) -> Floats:
        faces = np.zeros(self._neighbour.shape)
        faces[self._links.first, self._axis, 1] = faces[self._links.second, self._axis, 0] = onward
        return faces
