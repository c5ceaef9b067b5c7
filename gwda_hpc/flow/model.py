"""A flow problem: all that the members of an ensemble share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries import Boundary, FixedHead, Given, Ramps
from gwda_hpc.flow.conductance import Conductances
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True)
class SteadyStart:
    """Initial heads in balance with the forcing at the start, less the named boundaries."""

    without: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class FlowModel:
    """A mesh with its flow law, boundaries and initial heads. Members differ only in their `Properties`."""

    mesh: Mesh
    aquifer: Aquifer
    boundaries: list[Boundary]
    fixed_heads: list[FixedHead]
    initial_head: Floats | SteadyStart
    whole: "FlowModel | None" = None  # of which this is one rank's part

    @cached_property
    def conductances(self) -> Conductances:
        return Conductances(self.mesh, self.aquifer)

    @property
    def is_linear(self) -> bool:
        return self.aquifer.law == "confined" and all(
            each.is_linear for each in (self.whole or self).boundaries
        )

    def fixed(self, step: Step) -> tuple[Indices, Floats]:
        """The cells whose head is given during a step, and those heads."""
        cells = np.concatenate([np.empty(0, int), *(fixed.cells for fixed in self.fixed_heads)])
        each = (np.broadcast_to(fixed.head.during(step), fixed.cells.shape) for fixed in self.fixed_heads)
        values = np.concatenate([np.empty(0), *each])
        return cells[~np.isnan(values)], values[~np.isnan(values)]

    def first_guess(self, step: Step) -> Floats:
        """The heads from which a steady state is sought.

        In a nonlinear model all cells are then full, so the first iteration is the confined solution.
        """
        if self.is_linear:
            return np.zeros(len(self.mesh))
        return np.full(len(self.mesh), self.fixed(step)[1].max(initial=self.mesh.top.max()))

    def is_dry(self, head: Floats) -> Mask:
        """Which cells are dry for good. Under Newton none is: a cell keeps a head below its bottom, and rewets."""
        return (head <= self.mesh.bottom) & self.aquifer.convertible & (self.aquifer.law == "standard")

    @cached_property
    def can_empty(self) -> Mask:
        """The cells of the columns that are convertible throughout."""
        return np.bincount(self.mesh.column, ~self.aquifer.convertible)[self.mesh.column] == 0

    @cached_property
    def lowest_heads(self) -> Floats | None:
        """The heads below which an analysis would empty the aquifer, or dry a cell for good.

        None unless the law is one of the two for a water table.
        """
        mesh, aquifer = self.mesh, self.aquifer
        if aquifer.law not in ("standard", "newton"):
            return None
        bottom, guarded = (
            (mesh.bottom, aquifer.convertible) if aquifer.law == "standard" else (mesh.base, self.can_empty)
        )
        return np.where(guarded, bottom + 0.01 * mesh.thickness, -np.inf)

    def changes(self) -> Floats:
        """The times at which any forcing changes."""
        forcings = [fixed.head for fixed in self.fixed_heads]
        forcings += [forcing for boundary in self.boundaries for forcing in boundary.forcings]
        return np.concatenate([np.empty(0), *(forcing.changes() for forcing in forcings)])

    def floating_cell(self, step: Step, without: frozenset[str]) -> int | None:
        """A cell with no path to anything that could hold its head, if there is one. It has no steady state."""
        anchors = [self.fixed(step)[0]]
        for boundary in (each for each in self.boundaries if each.name not in without):
            if isinstance(exchange := boundary.during(step), Ramps):
                anchors.append(boundary.cells[exchange.steepest != 0])
            elif not isinstance(exchange, Given):
                anchors.append(boundary.cells)
        floating = np.flatnonzero(~np.isin(self.mesh.parts, self.mesh.parts[np.concatenate(anchors)]))
        return int(floating[0]) if len(floating) else None
