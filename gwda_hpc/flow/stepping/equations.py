"""The water balance of each cell and its derivatives, in NumPy, for every law and option.

This is the reference for the kernels, and what stock PETSc and the water budget work from.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries import Boundary, Exchange, Flux, Ramps
from gwda_hpc.flow.boundaries.base import IDLE
from gwda_hpc.flow.model import FlowModel, at_cells
from gwda_hpc.flow.retention import Wetness, saturated_share, wetness
from gwda_hpc.flow.solvers.base import HELD, NewtonSolver
from gwda_hpc.flow.stress import Stress

FLOOR = 1e-8  # the Jacobian never takes a dry cell as conducting less than this share
SAME_BOTTOM = 0.01  # units of length, within which MODFLOW takes no cell for the higher one


class Flows(NamedTuple):
    """The flows through the connections and their derivatives, each (members, connections)."""

    rate: Floats  # from the second cell into the first
    by_second: Floats  # d rate / d head
    by_first: Floats  # the same, negated


class GhostFlows(NamedTuple):
    """What the ghost nodes add to the flows into their cells, (members, nodes), and the weights of their wires."""

    rate: Floats
    weights: Floats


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
        relative, slope = self._upstream(head, wet, from_second, slice(None))
        conductance, growth = (
            self._saturated * np.maximum(relative, FLOOR),
            self._saturated * slope * abs(rise),
        )
        return Flows(
            self._saturated * relative * rise,
            conductance + growth * from_second,
            conductance + growth * ~from_second,
        )

    def _upstream(
        self, head: Floats, wet: Wetness, from_second: Mask, which: Indices | slice
    ) -> tuple[Floats, Floats]:
        """The relative conductance of some connections, which is that of the cell upstream, and its slope."""
        mesh, links = self._mesh, self._mesh.connections
        first, second = links.first[which], links.second[which]
        cells = np.where(from_second, second, first)
        upstream = cells + len(mesh) * np.arange(len(head))[:, None]
        relative, slope = wet.relative.ravel()[upstream], wet.relative_slope.ravel()[upstream]
        if self._aquifer.by_highest_cell:
            step = mesh.bottom[second] - mesh.bottom[first]
            higher, is_step = np.where(step > 0, second, first), abs(step) >= SAME_BOTTOM
            depth = head.ravel()[upstream] - mesh.bottom[higher]
            share, growth = saturated_share(self._aquifer, depth, mesh.thickness[higher])
            is_step = is_step & (self._aquifer.convertible[first] | self._aquifer.convertible[second])
            relative, slope = np.where(is_step, share, relative), np.where(is_step, growth, slope)
        if self._aquifer.law == "newton":
            relative[:, links.vertical[which]], slope[:, links.vertical[which]] = 1, 0
        return relative, slope

    def lateral(self, head: Floats, wet: Wetness) -> Floats:
        """The rate of `flows`, with what the ghost nodes add."""
        rate = self.flows(head, wet).rate
        if ghosts := self._aquifer.ghost_nodes:
            added = self.ghost_flows(head, wet).rate * np.sign(ghosts.beyond - ghosts.cells)
            np.add.at(rate.T, ghosts.connections, added.T)
        return rate

    def ghost_flows(self, head: Floats, wet: Wetness) -> GhostFlows:
        """The connection's conductance times the head in the cell less that at its ghost node."""
        ghosts = self._aquifer.ghost_nodes
        assert ghosts
        which = ghosts.connections
        own = head[:, ghosts.cells]
        shares = ghosts.shares * np.ones((len(head), 1, 1))
        links = self._mesh.connections
        from_second = head[:, links.second[which]] >= head[:, links.first[which]]
        if self._aquifer.law == "standard":
            conductance = self._model.conductances.at(self._resistances, wet.relative)[:, which]
            shares, growth = shares * (wet.relative[:, ghosts.contributors] > 0), np.zeros(1)
        else:
            relative, slope = self._upstream(head, wet, from_second, which)
            conductance, growth = self._saturated[:, which] * relative, self._saturated[:, which] * slope
        excess = (shares * (own[..., None] - head[:, ghosts.contributors])).sum(axis=2)
        from_beyond, ones = from_second == (ghosts.beyond > ghosts.cells), np.ones(own.shape)
        by_own = conductance * shares.sum(axis=2) + growth * excess * ~from_beyond
        by_others = -conductance * np.moveaxis(shares, 2, 0)
        weights = np.hstack([by_own, growth * excess * from_beyond, *by_others, -ones, ones])
        return GhostFlows(conductance * excess, weights)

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

    def fluxes(self, head: Floats, stress: Stress) -> Iterator[tuple[Boundary, Indices | None, Flux]]:
        """Each boundary's flux. Where that has sunk through dry cells, also the cells of each member."""
        for boundary, exchange, scale in stress.terms(self._properties.boundaries, with_shared=True):
            cells = self._model.reached(boundary, head)
            flux = floored(exchange, at_cells(head, cells), stress).scaled(scale)
            yield boundary, cells if cells.ndim > 1 else None, flux

    def linearize(self, head: Floats, volume_before: Floats, stress: Stress, solver: NewtonSolver) -> None:
        """Fill the solver's `rhs` with each cell's net inflow, and its matrix with minus the derivative."""
        mesh, links, wet = self._mesh, self._mesh.connections, self.wetness(head)
        flows, rhs, diagonal = self.flows(head, wet), solver.rhs, solver.diagonal
        rhs[:] = (mesh.incidence @ flows.rate.T).T - (wet.volume - volume_before) * stress.per_time
        at_first, at_second = mesh.ends
        diagonal[:] = (
            at_first @ flows.by_first.T + at_second @ flows.by_second.T
        ).T + wet.capacity * stress.per_time
        for boundary, cells, flux in self.fluxes(head, stress):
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
