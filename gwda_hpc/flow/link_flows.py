"""The flows through some connections alone, at a cost that does not grow with the mesh."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.partition import Part
from gwda_hpc.flow.stepping.equations import Equations, GhostFlows


class LinkFlows:
    """The flows of some members through the connections `links`, which must ascend."""

    def __init__(self, model: FlowModel, links: Indices, properties: Properties) -> None:
        if (key := links.tobytes()) not in model.extracts:
            part = Part.along(model, np.isin(np.arange(len(model.mesh.connections)), links))
            model.extracts[key] = part, part.model(model)
        self._part, extract = model.extracts[key]
        self._equations = Equations(extract, self._part.properties(properties))

    def __call__(self, head: Floats) -> Floats:
        """The flow from the second cell of each into the first, (members, links)."""
        own = head[:, self._part.cells]
        return self._equations.lateral(own, self._equations.wetness(own))

    def of_ghosts(self, head: Floats) -> GhostFlows:
        """What the ghost nodes on these connections add to that."""
        own = head[:, self._part.cells]
        return self._equations.ghost_flows(own, self._equations.wetness(own))
