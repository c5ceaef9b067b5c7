"""The water balance of each cell and its derivatives, in NumPy, for every law and option.

This is the reference for the kernels, and what stock PETSc and the water budget work from.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries import Boundary, Exchange, Flux, Ramps
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.retention import Wetness, wetness
from gwda_hpc.flow.solvers.base import HELD, NewtonSolver
from gwda_hpc.flow.stress import Stress

# The Jacobian never takes a dry cell, or in a steady state an idle boundary, as conducting less than these shares.
# The second is the smaller, or a dry drain on clay would hold its head back for hundreds of iterations.
FLOOR = 1e-8
IDLE = 1e-13


class Flows(NamedTuple):
    """The flows through the connections and their derivatives, each (members, connections)."""

    rate: Floats  # from the second cell into the first
    by_second: Floats  # d rate / d head
    by_first: Floats  # the same, negated


class Equations:
    """The flow equations of a model, for members with the given properties."""

    def __init__(self, model: FlowModel, properties: Properties) -> None:
        self._model, self._mesh, self._aquifer, self._properties = (
            model,
            model.mesh,
            model.aquifer,
            properties,
        )
        if model.aquifer.law == "standard":
            self._resistances = model.conductances.resistances(properties)
        else:
            self._saturated = model.conductances.saturated(properties)

    def wetness(self, head: Floats) -> Wetness:
        return wetness(self._mesh, self._aquifer, self._properties, head)

    def held(self, wet: Wetness, stress: Stress) -> Mask:
        """The cells whose head is not solved for, (members, cells): fixed, or dry for good."""
        held = (wet.relative == 0) & (self._aquifer.law == "standard")
        held[:, stress.fixed_cells] = True
        return held

    def flows(self, head: Floats, wet: Wetness) -> Flows:
        links = self._mesh.connections
        first, second = head[:, links.first], head[:, links.second]
        if self._aquifer.law == "standard":
            return self._standard_flows(first, second, wet)
        rise = second - first
        if self._aquifer.law == "confined":
            return Flows(self._saturated * rise, self._saturated, self._saturated)
        from_second = rise >= 0
        upstream = (
            np.where(from_second, links.second, links.first) + len(self._mesh) * np.arange(len(head))[:, None]
        )
        relative, slope = wet.relative.ravel()[upstream], wet.relative_slope.ravel()[upstream]
        if self._aquifer.law == "newton":
            relative[:, links.vertical], slope[:, links.vertical] = 1, 0
        conductance, growth = (
            self._saturated * np.maximum(relative, FLOOR),
            self._saturated * slope * abs(rise),
        )
        return Flows(
            self._saturated * relative * rise,
            conductance + growth * from_second,
            conductance + growth * ~from_second,
        )

    def _standard_flows(self, first: Floats, second: Floats, wet: Wetness) -> Flows:
        """Conductances lag by an iteration, as in MODFLOW: which cells fall dry depends on that path."""
        mesh, links = self._mesh, self._mesh.connections
        conductance = self._model.conductances.at(self._resistances, wet.relative)
        if not self._aquifer.perched:
            return Flows(conductance * (second - first), conductance, conductance)
        falls = links.vertical & (wet.relative[:, links.second] < 1)
        return Flows(
            conductance * (np.where(falls, mesh.bottom[links.first], second) - first),
            conductance * ~falls,
            conductance,
        )

    def fluxes(
        self, head: Floats, wet: Wetness, stress: Stress, with_shared: bool
    ) -> Iterator[tuple[Boundary, Indices | None, Flux]]:
        """Each boundary's flux. Where that has sunk through dry cells, also the cells of each member."""
        for boundary, exchange, scale in stress.terms(self._properties.boundaries, with_shared):
            cells = (
                self._first_wet(boundary, wet) if boundary.sinks and self._aquifer.law == "standard" else None
            )
            own = head[:, boundary.cells] if cells is None else np.take_along_axis(head, cells, axis=1)
            yield boundary, cells, floored(exchange, own, stress).scaled(scale)

    def _first_wet(self, boundary: Boundary, wet: Wetness) -> Indices | None:
        cells, below = None, self._mesh.below
        reached = np.tile(boundary.cells, (len(wet.relative), 1))
        while (
            sinking := (np.take_along_axis(wet.relative, reached, axis=1) == 0) & (below[reached] >= 0)
        ).any():
            cells = reached = np.where(sinking, below[reached], reached)
        return cells

    def linearize(self, head: Floats, volume_before: Floats, stress: Stress, solver: NewtonSolver) -> None:
        """Fill the solver's `rhs` with each cell's net inflow, and its matrix with minus the derivative."""
        mesh, links, wet = self._mesh, self._mesh.connections, self.wetness(head)
        flows, rhs, diagonal = self.flows(head, wet), solver.rhs, solver.diagonal
        rhs[:] = (mesh.incidence @ flows.rate.T).T - (wet.volume - volume_before) * stress.per_time
        at_first, at_second = mesh.ends
        diagonal[:] = (
            at_first @ flows.by_first.T + at_second @ flows.by_second.T
        ).T + wet.capacity * stress.per_time
        for boundary, cells, flux in self.fluxes(head, wet, stress, with_shared=True):
            for totals, values in (rhs, flux.rate), (diagonal, None if flux.slope is None else -flux.slope):
                if values is not None and cells is None:
                    boundary.add_to(totals, values)
                elif values is not None and cells is not None:
                    np.add.at(totals, (np.arange(len(head))[:, None], cells), values)

        solver.upper[:], solver.lower[:] = flows.by_second, flows.by_first
        if self._aquifer.law == "standard":
            held = self.held(wet, stress)
            cut = held[:, links.first] | held[:, links.second]
            rhs[held], diagonal[held], solver.upper[cut], solver.lower[cut] = 0, HELD, 0, 0
        else:
            hold_fixed(solver, stress)


def floored(exchange: Exchange, head: Floats, stress: Stress) -> Flux:
    """An exchange's flux at `head`. In a steady state, an idle boundary keeps a slight slope for the Jacobian."""
    flux = exchange(head)
    if stress.step.steady and isinstance(exchange, Ramps) and flux.slope is not None:
        return Flux(flux.rate, flux.slope - IDLE * exchange.steepest)
    return flux


def hold_fixed(solver: NewtonSolver, stress: Stress) -> None:
    """Change the solver's system so that the heads of the fixed cells stay as they are."""
    if len(cells := stress.fixed_cells):
        solver.rhs.T[cells], solver.diagonal.T[cells] = 0, HELD
        solver.upper.T[stress.to_fixed] = solver.lower.T[stress.to_fixed] = 0
