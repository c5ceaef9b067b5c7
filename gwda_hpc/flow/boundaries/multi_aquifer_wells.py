"""Wells with a level of their own, as in MODFLOW 6's MAW. kernels/wells.c has the arithmetic."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries.base import Summary
from gwda_hpc.flow.boundaries.coupled import (
    ACTIVE,
    FLOW,
    GIVEN_LEVEL,
    CoupledBoundary,
    Responder,
    Response,
    table,
)
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.wiring import Wiring

UNSET, NONE = Forcing.constant(np.nan), Forcing.constant(0.0)
# A member's aquifer may conduct less than a skin that is meant to hinder. This share of the skin's resistance stays.
LEAST_RESISTANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Screens:
    """The stretches in which wells are open, each to one cell. Their resistance is `by_aquifer` / K + `by_skin`."""

    well: Indices  # ascending
    top: Floats
    bottom: Floats
    convertible: Mask
    by_aquifer: Floats
    by_skin: Floats

    def resistance(self, conductivity: Floats) -> Floats:
        return self.by_aquifer / conductivity + self.by_skin

    @cached_property
    def start(self) -> Indices:
        """Each well's first screen, and then their number."""
        return np.searchsorted(self.well, np.arange(self.well[-1] + 2)).astype(np.int32)


@dataclass(frozen=True, eq=False)
class MultiAquiferWells(CoupledBoundary):
    """Each of its `cells` has one screen. The other arrays and the forcings have a value for each well."""

    names: list[str]
    screens: Screens
    radius: Floats  # where the level moves
    bottom: Floats
    rate: Forcing
    status: Forcing = Forcing.constant(ACTIVE)  # noqa: RUF009
    level: Forcing = NONE  # where the status says that it is given
    limit: Forcing = UNSET  # the pump takes no more than keeps the level at this
    eased_from: Forcing = UNSET  # or else the rate sets in at this level,
    eased_over: Forcing = UNSET  # and is full so much higher
    spill_level: Forcing = NONE  # of a flowing well,
    spill_conductance: Forcing = NONE
    spill_over: Forcing = NONE  # which opens over this height
    conductance: Forcing = Forcing.constant(1.0)  # noqa: RUF009 - of each screen; a factor until `of_members`
    stores: bool = True
    upstream: bool = True  # these three are explained in kernels/coupled.h
    cascades: bool = False
    eases_injection: bool = False
    stops_at_bottom: bool = False  # the level is given as no lower than that, whatever the pump draws

    adjustable: ClassVar = {"conductance": "conductance"}
    item = "well"
    outputs: ClassVar = {
        "level": ("level in the well", "{L}"),
        "rate": ("pumped into the well", FLOW),
        "spill": ("inflow over the rim of a flowing well", FLOW),
        "storage": ("released from storage in the well", FLOW),
        "supply": ("inflow that holds a given level", FLOW),
    }
    budget: ClassVar = {"rate": 1, "spill": 1, "storage": 1, "supply": 1}
    feeds_fixed_cells = True

    @property
    def item_of(self) -> Indices:
        return self.screens.well

    @property
    def level_names(self) -> list[str]:
        return self.names

    def summary(self) -> Summary:
        return Summary(self.rate)

    def anchors(self, step: Step) -> Indices:
        holds = (self.status.during(step) == GIVEN_LEVEL) | (self.spill_conductance.during(step) > 0)
        holds = holds | ~np.isnan(np.fmax(self.limit.during(step), self.eased_over.during(step)))
        return self.cells[np.broadcast_to(holds, self.radius.shape)[self.screens.well]]

    def resting_levels(self, head: Floats) -> Floats:
        """The mean of the heads in its cells along each well's screens, (members, wells)."""
        length, start = self.screens.top - self.screens.bottom, self.screens.start[:-1]
        return np.add.reduceat(head * length, start, axis=1) / np.add.reduceat(length, start)

    def of_members(self, properties: Properties) -> Self:
        cells, screens, scale = self.cells, self.screens, properties.boundaries.scale.get(self.name)
        conductivity = properties.conductivity[:, cells] * np.sqrt(properties.horizontal_anisotropy[:, cells])
        resistance = np.maximum(screens.resistance(conductivity), LEAST_RESISTANCE * screens.by_skin)
        rate = self.rate if scale is None else self.rate.scaled(scale[:, screens.start[:-1]])
        own = replace(self, rate=rate, conductance=self.conductance.scaled(1 / resistance))
        return own.adjusted(properties.boundaries)

    def falls_short(self, step: Step, pumped: Floats) -> Mask:
        """Which of the active wells have `pumped` less than 99% of their rate."""
        return (abs(pumped) < 0.99 * abs(self.rate.during(step))) & (self.status.during(step) == ACTIVE)

    def wiring(self, cells: int) -> Wiring:
        """Each well has a node for its level."""
        own, level = self.cells, cells + self.screens.well
        return Wiring(cells, len(self.names), np.r_[own, level, own], np.r_[level, own, own])

    @property
    def settings(self) -> tuple[Forcing, ...]:
        """What may change in time, in the order of kernels/coupled.h."""
        return (
            self.rate, self.status, self.level, self.limit, self.eased_from, self.eased_over,
            self.spill_level, self.spill_conductance, self.spill_over,
        )  # fmt: skip

    def during(self, step: Step) -> Responder:
        wells = table(np.pi * self.radius**2, self.bottom, *(each.during(step) for each in self.settings))
        own = self.screens
        screens = table(own.top, own.bottom, 1.0 * own.convertible, self.conductance.during(step))
        per_time = 1 / step.length if self.stores and not step.steady else 0.0
        return partial(self._pump, per_time, wells, screens)

    def _pump(
        self, per_time: float, wells: Floats, screens: Floats, head: Floats, levels: Floats
    ) -> Response:
        how = per_time, self.upstream, self.cascades, self.eases_injection
        pumped, passed = np.empty((*levels.shape, len(self.outputs))), np.empty((*head.shape, 5))
        head, levels = np.ascontiguousarray(head), np.ascontiguousarray(levels)
        _lanes.pump(how, self.screens.start, wells, screens, head, levels, pumped, passed)
        exchange, slope, *weights = passed.transpose(2, 0, 1)
        outputs = dict(zip(self.outputs, pumped.transpose(2, 0, 1), strict=True))
        if self.stops_at_bottom:
            outputs["level"] = np.maximum(outputs["level"], self.bottom)
        return Response(exchange, slope, np.hstack(weights), outputs)
