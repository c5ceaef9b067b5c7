"""What each boundary gives the aquifer, found from the heads at the end of a step."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries import Boundary, FixedHead
from gwda_hpc.flow.boundaries.coupled import CoupledBoundary, Responder, Response
from gwda_hpc.flow.link_flows import LinkFlows
from gwda_hpc.flow.model import FlowModel, at_cells
from gwda_hpc.flow.retention import stored
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.stress import members_terms

EXCHANGE = "exchange"  # the output that every boundary has: the flow into the aquifer in each of its cells
UNMOVED = "unmoved"  # with MODFLOW's engine, the part of that which no mover takes


class Answer(NamedTuple):
    cells: Indices  # those of the boundary, or for each member those that it has sunk to
    response: Response


def respond(
    model: FlowModel,
    boundary: CoupledBoundary,
    responder: Responder,
    head: Floats,
    levels: Floats,
    is_fixed: Mask,
) -> Answer:
    """A coupled boundary's response to all the heads, given all the wells' levels at the step's start."""
    cells = model.reached(boundary, head)
    is_cut = model.is_dry_at(head, cells) | (is_fixed[cells] & (not boundary.feeds_fixed_cells))
    own = np.where(is_cut, np.nan, at_cells(head, cells))
    return Answer(cells, responder(own, levels[:, model.level_places[boundary.name]]))


class Delivery(NamedTuple):
    """What one boundary does in a step."""

    cells: Indices  # as in an Answer
    outputs: dict[str, Floats]  # each with a row a member


class BoundaryFlows:
    """The flows of some members' boundaries. Each is worked out only when it is asked for."""

    def __init__(self, model: FlowModel, properties: Properties) -> None:
        self.model, self.properties = model, properties
        self._coupled = {each.name: each.of_members(properties) for each in model.coupled}

    def at(self, step: Step, head: Floats, levels: Floats) -> "StepFlows":
        """The flows in a step that ends with these heads, and began with these levels in the wells."""
        return StepFlows(self, step, head, levels)

    def coupled(self, name: str) -> CoupledBoundary:
        return self._coupled[name]

    def across(self, links: Indices) -> Callable[[Floats], Floats]:
        """From the heads to the flows into the first cells of these connections."""
        return LinkFlows(self.model, links, self.properties)

    @cached_property
    def to_fixed(self) -> tuple[Indices, Callable[[Floats], Floats]]:
        """The connections of all cells that are ever fixed, and their flows."""
        links = self.model.mesh.touching(np.concatenate([each.cells for each in self.model.fixed_heads]))
        return links, self.across(links)


class StepFlows(dict[str, Delivery]):
    """The deliveries of one step, by the boundary's name."""

    def __init__(self, source: BoundaryFlows, step: Step, head: Floats, levels: Floats) -> None:
        super().__init__()
        self._source, self._model, self._step = source, source.model, step
        self.head, self._levels = head, levels
        self._is_fixed = np.zeros(head.shape[1], bool)
        self._is_fixed[source.model.fixed(step)[0]] = True

    def is_free(self, cells: Indices) -> Mask:
        """Whether the head in these cells is solved for: it is neither fixed nor dry for good."""
        return ~(self._is_fixed[cells] | self._model.is_dry_at(self.head, cells))

    def released(self, before: Floats) -> Floats:
        """The rate at which each cell's storage gives water, given the heads at the step's start."""
        model, properties = self._model, self._source.properties
        old, new = (stored(model.mesh, model.aquifer, properties, each) for each in (before, self.head))
        return (old - new) * (self.is_free(np.arange(len(model.mesh))) / self._step.length)

    def through(self, links: Indices, flows: Callable[[Floats], Floats]) -> Floats:
        """The `flows` into the first cells of some connections. That between two fixed cells is not the aquifer's."""
        ends = self._model.mesh.connections
        return flows(self.head) * (self.is_free(ends.first[links]) | self.is_free(ends.second[links]))

    def __missing__(self, name: str) -> Delivery:
        boundary = self._model.terms[name]
        if isinstance(boundary, FixedHead):
            self[name] = self._of_fixed(boundary)
        elif isinstance(boundary, Boundary):
            self[name] = self._of_local(boundary)
        else:
            own = self._source.coupled(name)
            cells, response = respond(
                self._model, own, own.during(self._step), self.head, self._levels, self._is_fixed
            )
            self[name] = Delivery(cells, {EXCHANGE: response.exchange} | response.outputs)
        return self[name]

    def _of_local(self, boundary: Boundary) -> Delivery:
        cells, step = self._model.reached(boundary, self.head), self._step
        own = at_cells(self.head, cells)
        terms = members_terms(boundary, boundary.during(step), step, self._source.properties.boundaries)
        rate = sum((exchange(own).scaled(scale).rate for _, exchange, scale in terms), np.zeros(own.shape))
        return Delivery(cells, {EXCHANGE: rate * self.is_free(cells)})

    def _of_fixed(self, fixed: FixedHead) -> Delivery:
        """A fixed cell gives whatever leaves it, to its neighbours or into a well."""
        model, (links, flows) = self._model, self._source.to_fixed
        rate = -(model.mesh.incidence[fixed.cells][:, links] @ self.through(links, flows).T).T
        for wells in (each for each in model.coupled if each.feeds_fixed_cells):
            for screen in np.flatnonzero(self._is_fixed[wells.cells]):
                rate[:, fixed.cells == wells.cells[screen]] -= self[wells.name].outputs[EXCHANGE][:, [screen]]
        return Delivery(fixed.cells, {EXCHANGE: rate * ~np.isnan(fixed.head.during(self._step))})
