"""Ghost nodes, as in MODFLOW 6's GNC: where a face does not lie between two centres, a head nearer to it is used."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.wiring import Wiring


@dataclass(frozen=True, eq=False)
class GhostNodes:
    """For each ghost node, its cell's head is replaced by one that leans towards those of some `contributors`."""

    connections: Indices  # on which it is used
    cells: Indices  # in which it lies
    beyond: Indices  # the cell at the connection's other end
    contributors: Indices  # (nodes, some)
    shares: Floats  # of each; one that is left out has none

    def pick(self, links: Mask, cells: Indices) -> "GhostNodes | None":
        """Those on the connections `links`, in a mesh of only these connections and `cells`."""
        if not (kept := links[self.connections]).any():
            return None
        ends = (np.searchsorted(cells, each[kept]) for each in (self.cells, self.beyond, self.contributors))
        own, beyond, contributors = ends
        return GhostNodes(
            np.cumsum(links)[self.connections[kept]] - 1, own, beyond, contributors, self.shares[kept]
        )

    def wiring(self, cells: int) -> Wiring:
        """Each has a node for its flow. That follows both cells and the contributors, and enters both cells."""
        node, inputs = cells + np.arange(len(self.cells)), [self.cells, self.beyond, *self.contributors.T]
        source, target = [*inputs, node, node], [*[node] * len(inputs), self.cells, self.beyond]
        return Wiring(cells, len(node), np.concatenate(source), np.concatenate(target))
