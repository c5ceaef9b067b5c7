"""The entries of a Jacobian that join cells which share no face, kept as a list of wires.

A stream ties each cell under it to all those upstream, and as a matrix that would be dense. So a wire may also begin
or end at a node, which stands for a discharge, a well's level or a ghost node's head. To multiply, the nodes start at
zero, and each wire in turn adds its weight times the value at its source to its target. Members share the wires, and
differ in the weights.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gwda_hpc.arrays import Indices


class Wiring(NamedTuple):
    """Wires, whose ends count through the cells and then through the nodes."""

    cells: int
    nodes: int
    source: Indices
    target: Indices

    @classmethod
    def joined(cls, cells: int, parts: Sequence[Self]) -> Self:
        """Several sets of wires, one after the other, each with nodes of its own."""
        ends, nodes = [np.empty((2, 0), int)], 0
        for part in parts:
            own = np.array([part.source, part.target])
            ends.append(own + nodes * (own >= cells))
            nodes += part.nodes
        source, target = np.hstack(ends).astype(np.int32)
        return cls(cells, nodes, source, target)

    def renumbered(self, order: Indices) -> Self:
        """The same wires, where the cells are taken in this order."""
        place = np.append(np.argsort(order), self.cells + np.arange(self.nodes)).astype(np.int32)
        return self._replace(source=place[self.source], target=place[self.target])
