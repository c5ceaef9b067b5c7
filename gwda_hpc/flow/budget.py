"""The water budget of one step, from the heads before and after it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.boundary_flows import EXCHANGE, BoundaryFlows, StepFlows
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step

STORAGE = "storage"


def budget_terms(model: FlowModel) -> list[str]:
    """The names of the budget's terms: storage, then the fixed heads, then the other boundaries."""
    return [STORAGE, *model.terms]


class WaterBudget:
    """The water budget of some members. Water released from storage counts as an inflow.

    `zone` numbers each cell's zone from 0. By default there is one.
    """

    def __init__(self, flows: BoundaryFlows, zone: Indices | None = None) -> None:
        self.flows, model = flows, flows.model
        self._model, self._zone = model, np.zeros(len(model.mesh), int) if zone is None else zone
        self._zones, self.terms = int(self._zone.max()) + 1, budget_terms(model)

    def by_zone(self, step: Step, before: Floats, flows: StepFlows) -> Floats:
        """The inflows and outflows, (members, zones, terms and then zones, 2). The zones give what crosses over."""
        model, head, count = self._model, flows.head, len(self.terms)
        found = np.zeros((len(head), self._zones, count + self._zones, 2))
        if not step.steady:
            found[:, :, 0] = _sides(flows.released(before), self._zone, self._zones)
        for term, name in enumerate(model.terms, 1):
            reached, outputs = flows[name]
            found[:, :, term] = _sides(outputs[EXCHANGE], self._zone[reached], self._zones)
        if self._zones > 1 and len(links := self._crossing[0]):
            ends = model.mesh.connections
            pair = self._zone[ends.first[links]] * self._zones + self._zone[ends.second[links]]
            sides = _sides(flows.through(*self._crossing), pair, self._zones**2)
            sides = sides.reshape(len(head), self._zones, self._zones, 2)
            found[:, :, count:] = sides + sides.swapaxes(1, 2)[..., ::-1]
        return found

    @cached_property
    def _crossing(self) -> tuple[Indices, Callable[[Floats], Floats]]:
        ends = self._model.mesh.connections
        links = np.flatnonzero(self._zone[ends.first] != self._zone[ends.second])
        return links, self.flows.across(links)


def _sides(rate: Floats, group: Indices, groups: int) -> Floats:
    """The sums of the positive and of the negative rates in each group, (members, groups, 2), both positive."""
    inflow = np.maximum(rate, 0)
    if groups == 1:
        return np.stack([inflow.sum(axis=1), (inflow - rate).sum(axis=1)], axis=1)[:, None]
    index = (group + groups * np.arange(len(rate))[:, None]).ravel()
    sums = [np.bincount(index, each.ravel(), groups * len(rate)) for each in (inflow, inflow - rate)]
    return np.stack(sums, axis=1, dtype=float).reshape(len(rate), groups, 2)
