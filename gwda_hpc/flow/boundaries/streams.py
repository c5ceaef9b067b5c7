"""A network of reaches down which water is routed, as in MODFLOW 6's SFR. kernels/streams.c has the arithmetic."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from graphlib import TopologicalSorter
from typing import ClassVar, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries.base import IDLE, Summary
from gwda_hpc.flow.boundaries.coupled import (
    ACTIVE,
    FLOW,
    INACTIVE,
    CoupledBoundary,
    Responder,
    Response,
    table,
)
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.wiring import Wiring

RULES = ("share", "upto", "threshold", "fraction", "excess")  # as in kernels/coupled.h; the last four divert
RECTANGLE = np.array([[1.0, 0.0, 1.0]])
NONE = Forcing.constant(0.0)


@dataclass(frozen=True, eq=False)
class Channels:
    """How reaches pass their water on, and their cross sections.

    An outlet leads from one reach to another. They are in the order of their source, with its diversions first.
    """

    reaches: int
    source: Indices
    target: Indices
    rule: Indices  # among RULES
    # Rows of the distance across, the height and the roughness; the first and the last as shares of the reach's.
    sections: tuple[Floats, ...] = (RECTANGLE,)

    @cached_property
    def order(self) -> Indices:
        """The reaches, each after all that feed it. Raises a CycleError if water can flow in a ring."""
        graph: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(self.reaches), ()))
        for source, target in zip(self.source.tolist(), self.target.tolist(), strict=True):
            graph.add(target, source)
        return np.array(list(graph.static_order()))

    @cached_property
    def outlet_start(self) -> Indices:
        return np.searchsorted(self.source, np.arange(self.reaches + 1))

    @cached_property
    def packed(self) -> tuple[Indices, Indices, Indices, Indices, Indices, Floats]:
        """The arrays as the kernel takes them."""
        sections = np.cumsum([0, *map(len, self.sections)])
        order, start, target, rule, sections = (
            each.astype(np.int32)
            for each in (self.order, self.outlet_start, self.target, self.rule, sections)
        )
        return order, start, target, rule, sections, np.vstack(self.sections)


@dataclass(frozen=True, eq=False)
class Streams(CoupledBoundary):
    """Each of its `cells` lies under one reach. A reach that is not `connected` only stands in its cell."""

    channels: Channels
    connected: Mask
    length: Floats
    width: Floats
    slope: Floats
    top: Floats  # of the bed
    thickness: Floats
    unit_factor: float  # of Manning's formula; one in metres and seconds
    roughness: Forcing
    leakance: Forcing  # the bed's conductivity over its thickness
    inflow: Forcing = NONE
    runoff: Forcing = NONE
    rain: Forcing = NONE  # length per time, as is the next
    evaporation: Forcing = NONE
    status: Forcing = Forcing.constant(ACTIVE)  # noqa: RUF009
    stage: Forcing = NONE  # where the status says that it is given
    section: Forcing = NONE  # among those of the channels
    share: Forcing = Forcing.constant(1.0)  # noqa: RUF009 - of the water from upstream, against its siblings'
    diverted: Forcing = NONE  # for each outlet: the amount that its rule speaks of

    adjustable: ClassVar = {
        "inflow": "inflow",
        "stage": "stage",
        "leakance": "leakance",
        "conductance": "leakance",
    }
    item = "reach"
    outputs: ClassVar = {
        "stage": ("stage", "{L}"),
        "from_upstream": ("inflow from other reaches", FLOW),
        "discharge": ("discharge at the lower end", FLOW),
        "inflow": ("given inflow", FLOW),
        "runoff": ("runoff", FLOW),
        "rain": ("rain", FLOW),
        "evaporation": ("evaporation", FLOW),
        "leaving": ("discharge that leaves the network", FLOW),
    }
    outputs_of_modflow: ClassVar = {
        "from_mover": ("inflow from the mover", FLOW),
        "entering": ("inflow from other reaches and from the mover", FLOW),
        "to_mover": ("the part of the discharge that the mover takes", FLOW),
    }
    budget: ClassVar = {"inflow": 1, "runoff": 1, "rain": 1, "evaporation": -1, "leaving": -1}

    @property
    def item_of(self) -> Indices:
        return np.arange(len(self.cells))

    def summary(self) -> Summary:
        return Summary(self.inflow)

    def anchors(self, step: Step) -> Indices:
        return self.cells[self.connected & (self.leakance.during(step) * self.status.during(step) > 0)]

    def of_members(self, properties: Properties) -> Self:
        scale = properties.boundaries.scale.get(self.name)
        scaled = self if scale is None else replace(self, leakance=self.leakance.scaled(scale))
        return scaled.adjusted(properties.boundaries)

    def wiring(self, cells: int) -> Wiring:
        """Each reach has a node for what enters it from upstream, and one for its discharge."""
        channels, ends = self.channels, list[tuple[int, int]]()
        for reach in channels.order.tolist():
            cell, entering, leaving = self.cells[reach], cells + 2 * reach, cells + 2 * reach + 1
            fed = channels.target[slice(*channels.outlet_start[reach : reach + 2])]
            ends += [(entering, cell), (entering, leaving), (cell, leaving)]
            ends += [(leaving, cells + 2 * each) for each in fed]
        return Wiring(cells, 2 * len(self.cells), *np.transpose(ends))

    def during(self, step: Step) -> Responder:
        leakance = np.maximum(self.leakance.during(step), 0) * self.connected
        status = self.status.during(step)
        ease = self.unit_factor * np.sqrt(self.slope) / self.roughness.during(step)
        forced = self.inflow, self.runoff, self.rain, self.evaporation, self.stage
        reaches = table(
            self.length, self.width, self.top, self.top - self.thickness, leakance, ease,
            *(each.during(step) for each in forced), status, self.section.during(step),
        )  # fmt: skip
        idle = IDLE * step.steady * leakance * self.length * self.width
        return partial(self._route, reaches, self.amounts(step), idle)

    def amounts(self, step: Step) -> Floats:
        """For each outlet, what its rule speaks of. The active reaches below share what is not diverted."""
        channels = self.channels
        wanted = np.broadcast_to(
            self.share.during(step) * (self.status.during(step) != INACTIVE), self.cells.shape
        )
        shares = wanted[channels.target] * (channels.rule == 0)
        totals = np.bincount(channels.source, shares, channels.reaches)[channels.source]
        return np.where(channels.rule == 0, shares / np.maximum(totals, 1e-300), self.diverted.during(step))

    def _route(
        self, reaches: Floats, amounts: Floats, idle: Floats, head: Floats, _levels: Floats
    ) -> Response:
        routed = np.empty((*head.shape, 2 + len(self.outputs)))
        weights = np.empty((len(head), 3 * len(self.cells) + len(amounts)))
        _lanes.route(self.channels.packed, amounts, reaches, np.ascontiguousarray(head), routed, weights)
        exchange, slope, *outputs = routed.transpose(2, 0, 1)
        return Response(exchange, slope - idle, weights, dict(zip(self.outputs, outputs, strict=True)))
