"""The water budget of one step, from the heads before and after it."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.aquifer import Properties, capacities, conductances
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step

STORAGE = "storage"


class WaterBudget:
    """For one member. Water released from storage counts as an inflow."""

    def __init__(self, model: FlowModel, properties: Properties) -> None:
        self._model = model
        self._scale = properties.boundary_scale
        self._capacity = capacities(model.mesh, properties)[0]
        links = model.mesh.connections
        # Flow between two fixed cells never enters the aquifer that is solved for.
        solved = model.is_free[links.first] | model.is_free[links.second]
        self._conductance = conductances(model.mesh, properties)[0] * solved
        self.terms = [STORAGE, *(b.name for b in model.fixed_heads), *(b.name for b in model.boundaries)]

    def rates(self, step: Step, before: Floats, after: Floats) -> Floats:
        """(terms, 2): volume per time in and out, both positive."""
        model, incidence = self._model, self._model.mesh.incidence
        released = 0 if step.steady else self._capacity * (before - after) / step.length
        outflow = incidence @ (self._conductance * (incidence.T @ after))

        flows = [released * model.is_free, *(outflow[fixed.cells] for fixed in model.fixed_heads)]
        for boundary in model.boundaries:
            flux = boundary.flux(after[None, boundary.cells], step).scaled(self._scale.get(boundary.name))
            flows.append(flux.rate * model.is_free[boundary.cells])
        return np.array([[np.maximum(flow, 0).sum(), np.maximum(-flow, 0).sum()] for flow in flows])
