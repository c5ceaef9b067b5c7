"""The water budget of one step, from the heads before and after it."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.stepping.equations import Equations
from gwda_hpc.flow.stress import Stress

STORAGE = "storage"


def budget_terms(model: FlowModel) -> list[str]:
    """The names of the budget's terms: storage, then the fixed heads, then the other boundaries."""
    return [STORAGE, *(each.name for each in model.fixed_heads), *(each.name for each in model.boundaries)]


class WaterBudget:
    """The water budget of one member. Water released from storage counts as an inflow."""

    def __init__(self, model: FlowModel, properties: Properties) -> None:
        self._model, self._equations = model, Equations(model, properties)
        self.terms = budget_terms(model)

    def rates(self, step: Step, before: Floats, after: Floats) -> Floats:
        """Each term's inflow and outflow during a step, (terms, 2), both positive and in volume per time."""
        model, equations, links = self._model, self._equations, self._model.mesh.connections
        stress, wet = Stress.of(model, step, set()), equations.wetness(after[None])
        free = ~equations.held(wet, stress)[0]
        released = (equations.wetness(before[None]).volume - wet.volume)[0] * stress.per_time
        # Flow between two fixed cells never enters the aquifer that is solved for.
        solved = free[links.first] | free[links.second]
        outflow = -model.mesh.incidence @ (equations.flows(after[None], wet).rate[0] * solved)

        flows = {STORAGE: released * free}
        for fixed in model.fixed_heads:
            flows[fixed.name] = outflow[fixed.cells] * ~np.isnan(fixed.head.during(step))
        for boundary, cells, flux in equations.fluxes(after[None], wet, stress, with_shared=True):
            flows[boundary.name] = (
                flows.get(boundary.name, 0) + flux.rate * free[boundary.cells if cells is None else cells]
            )
        return np.array(
            [[np.maximum(flows[term], 0).sum(), np.maximum(-flows[term], 0).sum()] for term in self.terms]
        )
