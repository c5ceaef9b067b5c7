"""Sites, readings and their checks."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Duration, Name, Pair, Positive
from gwda_hpc.case.schema.places import Point, Region
from gwda_hpc.formats.options import Count, Section, TableFile, TimedFile

Deviation = Annotated[float, Field(ge=0)]


class Site(Point):
    screen: Pair | None = None
    """Two elevations. The site reads the heads between them, weighted by transmissivity."""
    well: Name | None = None
    """In place of `x` and `y`: it reads the level in this well, which has a `radius` or is one of MAW."""
    error: Positive | None = None
    """In place of its group's, or of `observations.error`."""
    offset_error: Deviation | None = None
    """Likewise."""
    weight: Positive | None = None
    """In place of its group's. A table's column is read only if `columns` names it."""


class Group(Section):
    """Sites whose readings have other errors than those of `[observations]`, or another weight."""

    name: Name
    sites: Annotated[list[Name], Field(min_length=1)]
    """Their names, in which `*` stands for any text."""
    error: Positive | None = None
    relative_error: Positive | None = None
    offset_error: Deviation | None = None
    correlated_error: Deviation | None = None
    correlation_time: Duration | None = None
    weight: Positive | None = None
    """Each reading counts as so many; by default one."""
    range: Pair | None = None
    """In place of `quality.range`."""
    spike: Positive | None = None
    """In place of `quality.spike`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model_fields_set <= {"name", "sites"}:
            raise ValueError("give the group an error or a weight")
        return self


class ReadingsFile(TimedFile):
    site: str | None = None
    """For a table of one site's series."""
    depth_below: float | None = None
    """The values are depths below this level."""
    datum: float | None = None
    """The values are heights above this level."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("depth_below", "datum", required=False)
        return self


ReadingsFiles = str | ReadingsFile | list[str | ReadingsFile]


class HeadDifference(Section):
    """The head at one site less that at another. Its name serves wherever a site's does."""

    name: Name
    site: Name
    minus: Name
    """The site whose head is taken off."""
    readings: ReadingsFiles = Field(default_factory=list)
    """The measured differences. Of a table with several series, the one of this name."""
    error: Positive | None = None
    """In place of `observations.error`."""


class Gauging(Region):
    """A site that reads a routed stream, a lake, or a boundary's flow. A region narrows an in- or outflow."""

    name: Name
    reads: Literal["discharge", "stage", "gain", "outflow", "inflow"]
    """An outflow is the net flow out of the aquifer, as from a spring; an inflow is the same with the other sign."""
    boundary: Name | None = None
    """Its name, where several fit."""
    boundname: Name | list[Name] | None = None
    """Only the entries of these names, in which `*` stands for any text."""
    reach: Count | None = None
    """For a discharge or a stage: its number. By default the last."""
    at: Annotated[float, Field(ge=0)] | None = None
    """Or else a distance along the river's line,"""
    x: float | None = None
    """or a point beside it."""
    y: float | None = None
    site: Name | None = None
    """For a gain: the gauge downstream,"""
    minus: Name | None = None
    """and that upstream."""
    error: Positive | None = None
    """In place of its group's. A flow does not take the errors of `[observations]`, which are lengths."""
    relative_error: Annotated[float, Field(gt=0, le=1)] | None = None
    """Or this share of a flow, where that is more."""
    offset_error: Deviation | None = None
    weight: Positive | None = None
    range: Pair | None = None
    """The lowest and the highest plausible value. `quality.range` holds only for heads."""
    spike: Positive | None = None
    """As `quality.spike`, which holds only for lengths."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        places, region = ("reach", "at", "x", "y"), ("edge", "box", "mask", "cells", "layers")
        idle = {
            "discharge": (*region, "site", "minus"),
            "stage": (*region, "site", "minus", "relative_error"),
            "gain": (*region, *places, "boundary", "boundname"),
        }.get(self.reads, (*places, "site", "minus"))
        for key in self.given(*idle):
            raise ValueError(f"'{key}' has no effect with reads = \"{self.reads}\"")
        if self.reads == "gain" and not (self.site and self.minus):
            raise ValueError("a gain needs 'site' and 'minus', the gauges below and above it")
        self.one_of("reach", "at", "x", required=False)
        self.one_of("reach", "boundname", required=False)
        self.only_with("x", "y")
        self.only_with("y", "x")
        return self


class Observations(Section):
    sites: str | TableFile | Annotated[list[Site], Field(min_length=1)] | None = None
    """The piezometers."""
    gauges: list[Gauging] = Field(default_factory=list)
    modflow: bool | list[Name] = False
    """Take the imported model's observations as sites: all, or those of these names, with `*` for any text."""
    error: Positive | None = None
    """The standard deviation of a reading."""
    relative_error: Positive | None = None
    """Or this share of the drawdown or the flow, where that is more."""
    offset_error: Deviation | None = None
    """The standard deviation of an unknown offset that all readings of a site share."""
    correlated_error: Deviation | None = None
    """That of a further error, which changes slowly:"""
    correlation_time: Duration | None = None
    """its correlation falls by the factor e in this time."""
    groups: list[Group] = Field(default_factory=list)
    heads: ReadingsFiles = Field(default_factory=list)
    drawdowns: ReadingsFiles = Field(default_factory=list)
    """The initial head less the head."""
    head_differences: list[HeadDifference] = Field(default_factory=list)
    flows: ReadingsFiles = Field(default_factory=list)
    """Those of the gauges, in volume per time."""
    stages: ReadingsFiles = Field(default_factory=list)
    verify: list[str] = Field(default_factory=list)
    """Sites that are scored and never assimilated."""
    exclude: list[str] = Field(default_factory=list)
    """Sites, or columns of a wide table, to leave out altogether."""
    average: Duration | None = None
    """Or `"step"`: one reading for each site and interval, the mean value at the mean time."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.sites or self.gauges or self.modflow):
            raise ValueError("give 'sites', 'gauges' or 'modflow', to say where the readings are taken")
        return self


class Quality(Section):
    """Checks on the readings, each off unless it is given. The page on daily operation explains them."""

    missing: list[float] = Field(default_factory=list)
    """Codes for a missing value, as written in the file."""
    range: Pair | None = None
    """The lowest and the highest plausible value."""
    stuck: Annotated[int, Field(ge=2)] | None = None
    """Reject from the last of so many equal readings on."""
    spike: Positive | None = None
    """Reject a jump of more than this that the neighbours do not share."""
    gate: Annotated[float, Field(ge=1)] | None = None
    """Reject a lone reading so many standard deviations from the forecast."""
    patience: Count = 30
    """After so many rejections in a row, let the site back in with a larger error."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("gate", "patience")
        return self
