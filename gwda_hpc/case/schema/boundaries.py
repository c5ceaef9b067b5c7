"""Wells and the other boundaries."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Forced, Line, Name, Pair, Positive, Share
from gwda_hpc.case.schema.places import Point, Region
from gwda_hpc.formats.options import Section, TimedFile


class Well(Point):
    rate: Forced | None = None
    """Volume per time; negative extracts."""
    screen: Pair | None = None
    """Two elevations, between which the cells share the rate."""
    line: Line | None = None
    """In place of `x` and `y`, the corners of a horizontal well."""
    throttle: Annotated[float, Field(gt=0, le=1)] | None = None
    """The share of the cell's thickness below which the rate falls to zero."""
    radius: Positive | None = None
    """With this, the well has a level of its own and stores water, and each layer gives what that level draws."""
    casing_radius: Positive | None = None
    """Where the level moves, if that is not `radius`."""
    skin: float = 0.0
    """The skin factor: above zero for a clogged well, and below for a developed one."""
    lowest_level: float | None = None
    """The pump takes no more than keeps the level here. By default the screen's bottom, unless that is confined."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("radius", "casing_radius", "skin", "lowest_level")
        for key in "line", "throttle":
            self.one_of("radius", key, required=False)
        return self


class Change(Section):
    """A change to the imported model."""

    name: Name
    """A package, or a boundname."""
    package: Name | None = None
    """The one that has this boundname, where several do."""
    off: Literal[True] | None = None
    """Switch it off."""
    rate: Forced | None = None
    """Or else replace its rates: the total of wells or of a stream's inflow, or a length per time for RCH and EVT."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("off", "rate")
        return self


class FixedHeads(Region):
    """A region whose head is given. Other boundaries have no effect in these cells."""

    head: Forced


class Leaky(Region):
    """A region that exchanges water in proportion to a difference of heads."""

    conductance: Forced | None = None
    """Area per time, for each cell."""
    leakance: Forced | None = None
    """Or else per time: the conductance for each unit of area."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("conductance", "leakance", required=False)
        return self


class GeneralHeads(Leaky):
    """Leakage from an outside head. The inflow is the conductance times `head` less the cell's head."""

    head: Forced


class Gauge(Section):
    """A place on a river where its stage is known. Between gauges, stage and bed are linear along the river."""

    name: Name | None = None
    """Picks its column in a table."""
    at: float
    """Its distance along the line."""
    bottom: float
    """The elevation of the bed."""
    stage: Forced | None = None
    discharge: Forced | None = None
    """In place of `stage`, with a `rating`."""
    rating: Annotated[list[float], Field(min_length=2)] | None = None
    """The stage as a polynomial in the discharge per second, from the constant term on."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("stage", "discharge")
        self.one_of("stage", "rating")
        return self


class Routing(Section):
    """Routes a river's water from its line's first corner to the last. The stage follows from Manning's formula."""

    bed: Annotated[list[float], Field(min_length=2)]
    """Its elevation at the two ends of the line, or at every corner."""
    roughness: Positive
    """Manning's n, in metres and seconds whatever the case's units."""
    inflow: Forced = 0.0
    """Volume per time, at the first corner."""
    runoff: Forced = 0.0
    """Volume per time, spread along the line; negative takes water out."""
    rain: Forced = 0.0
    """Length per time, on the channel."""
    evaporation: Forced = 0.0
    """Likewise, from the water's surface."""
    bed_thickness: Positive | None = None
    """By default a metre. The loss grows no further when the head falls below the bed's underside."""
    section: Annotated[list[Pair], Field(min_length=2)] | None = None
    """In place of a rectangle: points across it, each a share of the `width` and a height above the bed."""
    joins: Name | None = None
    """The routed river into which it flows. They are one boundary, under the name of the last."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(upper <= lower for upper, lower in pairwise(self.bed)):
            raise ValueError("'bed' must fall from the line's first corner to its last")
        across, heights = zip(*self.section or [[0, 0], [1, 0]], strict=True)
        if sorted(across) != list(across) or not 0 <= across[0] < across[-1] <= 1 or min(heights) != 0:
            raise ValueError(
                "'section' has shares that rise from 0 to 1, and heights of which the lowest is 0"
            )
        return self


class Rivers(Leaky):
    """A region with `stage` and `bottom`, or a `line` with a `width` and either `gauges` or a `routing`."""

    stage: Forced | None = None
    bottom: Forced | None = None
    """Of the bed. The inflow grows no further when the head falls below it."""
    line: Line | None = None
    """The corners of its course."""
    width: Positive | None = None
    gauges: Annotated[list[Gauge], Field(min_length=1)] | None = None
    routing: Routing | None = None
    reaches: list[Positive] = Field(default_factory=list)
    """The distances at which one leakage zone ends and the next begins; see `zones`."""

    @model_validator(mode="after")
    def _check_course(self) -> Self:
        self.only_with("line", "width", "gauges", "routing", "reaches")
        self.only_with("width", "line")
        if self.line and not self.given("gauges", "routing"):
            raise ValueError("'line' has no effect without 'gauges' or 'routing'")
        for key in "stage", "bottom":
            self.one_of(key, "gauges", "routing")
        for key in "edge", "box", "mask", "cells", "layers", "conductance":
            self.one_of("line", key, required=False)
        return self


class Drains(Leaky):
    """Drains, which take water while the head is above them."""

    elevation: Forced


class Evapotranspiration(Region):
    """A loss from the highest cells of the region, which is by default everywhere."""

    rate: Forced | None = None
    """Length per time, positive, with the head at the surface."""
    surface: Forced | None = None
    """By default the cell's top."""
    depth: Forced
    """Below the surface, at which it ends."""
    segments: list[Annotated[list[Share], Field(min_length=2, max_length=2)]] = Field(default_factory=list)
    """Bends of the curve between, each as its share of the depth and of the rate."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        depths = [0, *(depth for depth, _ in self.segments), 1]
        if any(upper >= lower for upper, lower in pairwise(depths)):
            raise ValueError(
                "'segments' are [share of the depth, share of the rate], with depths rising between 0 and 1"
            )
        return self


class Inflow(Region):
    """A region with a given inflow."""

    rate: Forced | None = None
    """For recharge, length per time. For basins and fluxes a total volume per time, or with a map that of each
    cell."""


class Weather(TimedFile):
    """Daily weather, from which a soil water balance gives the recharge."""

    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """In degrees; for Penman-Monteith, where the table has no evaporation."""
    elevation: float | None = None
    """In metres; likewise."""
    sealed: Share = 0.0
    """The share of the ground that passes no water."""
    crop_factor: Positive = 1.0
    """On the reference evaporation."""
    available_water_mm: Positive = 100.0
    """What the root zone holds between field capacity and wilting."""
    readily_available: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """The share of that which plants take without stress."""


class Recharge(Inflow):
    """An inflow to the highest cells of the region, which is by default everywhere."""

    weather: Weather | None = None
    """In place of `rate`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("rate", "weather", required=False)
        return self


class Fluxes(Inflow):
    """A given inflow. A total is shared by face area along an `edge`, and otherwise by volume."""

    catchment: Positive | None = None
    """In place of `rate`: an area outside the grid whose recharge flows in here."""
    follows: Name = "recharge"
    """The recharge that it takes, as given and without any parameter."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("rate", "catchment", required=False)
        self.only_with("catchment", "follows")
        return self


class BoundarySections(Section):
    """The boundaries' keys of the top level. The module of the same name in `case.boundaries` reads each."""

    wells: list[Well] = Field(default_factory=list)
    fixed_heads: FixedHeads | list[FixedHeads] = Field(default_factory=list)
    general_heads: GeneralHeads | list[GeneralHeads] = Field(default_factory=list)
    rivers: Rivers | list[Rivers] = Field(default_factory=list)
    drains: Drains | list[Drains] = Field(default_factory=list)
    evapotranspiration: Evapotranspiration | list[Evapotranspiration] = Field(default_factory=list)
    basins: Inflow | list[Inflow] = Field(default_factory=list)
    """Infiltration basins, shared by area. A `box` may be smaller than a cell."""
    fluxes: Fluxes | list[Fluxes] = Field(default_factory=list)
    recharge: Recharge | list[Recharge] = Field(default_factory=list)
    changes: list[Change] = Field(default_factory=list)
    """To the packages of `modflow`. The other sections add to those."""
