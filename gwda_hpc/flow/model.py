"""A flow problem: all that the members of an ensemble share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.boundaries import Boundary, FixedHead
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True)
class SteadyStart:
    """Initial heads in balance with the forcing at the start, less the named boundaries."""

    without: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class FlowModel:
    mesh: Mesh
    boundaries: list[Boundary]
    fixed_heads: list[FixedHead]
    initial_head: Floats | SteadyStart

    @cached_property
    def fixed_cells(self) -> Indices:
        return np.concatenate([np.empty(0, int), *(fixed.cells for fixed in self.fixed_heads)])

    @cached_property
    def is_free(self) -> Mask:
        free = np.ones(len(self.mesh), bool)
        free[self.fixed_cells] = False
        return free

    def fixed_values(self, step: Step) -> Floats:
        values = (np.broadcast_to(fixed.head.during(step), fixed.cells.shape) for fixed in self.fixed_heads)
        return np.concatenate([np.empty(0), *values])

    def changes(self) -> Floats:
        """The times at which any forcing changes."""
        forcings = [fixed.head for fixed in self.fixed_heads]
        forcings += [forcing for boundary in self.boundaries for forcing in boundary.forcings]
        return np.concatenate([np.empty(0), *(forcing.changes() for forcing in forcings)])

    def floating_cell(self, step: Step, without: frozenset[str]) -> int | None:
        """A cell with no path to a given head, if there is one. It has no steady state."""
        part, anchored = self.mesh.parts, ~self.is_free
        for boundary in self.boundaries:
            slope = boundary.flux(np.zeros((1, len(boundary.cells))), step).slope
            if slope is not None and boundary.name not in without:
                anchored[boundary.cells[np.broadcast_to(slope, (1, len(boundary.cells)))[0] != 0]] = True
        floating = np.flatnonzero(~np.isin(part, part[anchored]))
        return int(floating[0]) if len(floating) else None
