"""Adds to a Newton system what ties cells beyond their faces: streams, multi-aquifer wells and ghost nodes."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries.streams import Streams
from gwda_hpc.flow.boundary_flows import Answer, respond
from gwda_hpc.flow.link_flows import LinkFlows
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.solvers.base import NewtonSolver
from gwda_hpc.flow.stress import Stress

LEAP = 100  # times the change before


class Couplings:
    """The coupled boundaries and the ghost nodes of a batch of members."""

    def __init__(self, model: FlowModel, properties: Properties) -> None:
        self._model, self._own = model, [each.of_members(properties) for each in model.coupled]
        ghosts = model.aquifer.ghost_nodes
        self._ghosts = ghosts and LinkFlows(model, np.unique(ghosts.connections), properties)

    def begin(self, stress: Stress, levels: Floats, reach: float) -> None:
        """Prepare for a step, at whose start the wells have these levels."""
        self._stress, self._before = stress, levels
        self._near, self._last = np.full(len(levels), reach), np.full(len(levels), np.inf)
        self._is_near = np.full(len(levels), not stress.step.steady)
        self._responders = {
            each: each.during(stress.step) for each in self._own if each.name not in stress.without
        }

    def add_to(self, solver: NewtonSolver, head: Floats) -> None:
        """Add their inflow to the solver's `rhs`, and minus its derivative to its diagonal and its wires."""
        model, weights = self._model, list[Floats]()
        for boundary, wiring in zip(self._own, model.wirings, strict=False):
            if responder := self._responders.get(boundary):
                answer = respond(model, boundary, responder, head, self._before, self._stress.is_fixed)
                own = self._add_answer(solver, head, answer)
                weights.append(own * self._is_near[:, None] if isinstance(boundary, Streams) else own)
            else:
                weights.append(np.zeros((len(head), len(wiring.source))))
        if self._ghosts and (ghosts := model.aquifer.ghost_nodes):
            flows = self._ghosts.of_ghosts(head)
            for cells, sign in (ghosts.cells, 1), (ghosts.beyond, -1):
                np.add.at(solver.rhs.T, cells, (sign * flows.rate * ~self._held(head, cells)).T)
            weights.append(flows.weights)

        solver.weights[:] = np.hstack(weights)
        for ends in model.wiring.source, model.wiring.target:
            at_cells = np.flatnonzero(ends < len(model.mesh))
            solver.weights[:, at_cells] *= ~self._held(head, ends[at_cells])

    def note(self, change: Floats) -> None:
        """Take in each member's largest change of a head, which decides whether its streams' wires count next.

        Far from the answer, a dry reach would take all that those above it gain, so that nothing seemed to hold the
        heads. A member whose heads have leapt for that reason must come nearer before it tries again.
        """
        has_leapt = self._is_near & (change > LEAP * self._last)
        self._near = np.where(has_leapt, self._last / 2, self._near)
        self._is_near, self._last = change < self._near, change

    def _add_answer(self, solver: NewtonSolver, head: Floats, answer: Answer) -> Floats:
        """Returns the weights. Those of a reach that has sunk through a dry cell are cut there, as if it were fixed."""
        cells, response = answer
        rows, free = np.arange(len(head))[:, None], ~self._held(head, cells)
        np.add.at(solver.rhs, (rows, cells), response.exchange * free)
        np.add.at(solver.diagonal, (rows, cells), -response.slope * free)
        return response.weights

    def _held(self, head: Floats, cells: Indices) -> Mask:
        return self._stress.is_fixed[cells] | self._model.is_dry_at(head, cells)

    def levels(self, head: Floats) -> Floats:
        """The wells' levels at the end of the step, given the heads then."""
        model, levels = self._model, self._before.copy()
        for boundary, responder in self._responders.items():
            if boundary.level_names:
                answer = respond(model, boundary, responder, head, self._before, self._stress.is_fixed)
                levels[:, model.level_places[boundary.name]] = answer.response.outputs["level"]
        return levels
