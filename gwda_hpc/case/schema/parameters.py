"""What is uncertain."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Duration, Layers, Lengths, Map, Name, Pair, Positive, Share
from gwda_hpc.case.schema.places import Point
from gwda_hpc.formats.options import Count, Section, TableFile


class Covariance(Section):
    """A field's covariance. Lengths are one number; along and across; or along, across and vertical. Without the
    last, layers are independent.
    """

    model: Literal["spherical", "exponential", "gaussian", "matern"]
    range: Lengths | None = None
    """Where a spherical correlation ends, and any other is down to 5%."""
    length: Lengths | None = None
    """Or else l in the formulas of the equations page."""
    angle: float = 0.0
    """Of the first axis, in degrees anticlockwise from east."""
    dip: float = 0.0
    """Of the first axis, in degrees below the horizontal."""
    smoothness: Annotated[float, Field(ge=0.1, le=20)] = 1.5
    """Matern's nu."""
    nugget: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of the variance that is uncorrelated."""
    resolution: Lengths | None = None
    """The spacing of the lattice on which the field is drawn; by default the finest cell."""
    fine: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None
    """Draw the field on cells of this size in x, y and z, and upscale it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("range", "length")
        self.one_of("fine", "resolution", required=False)
        if self.given("smoothness") and self.model != "matern":
            raise ValueError("'smoothness' belongs to the matern model")
        lengths = self.range or self.length
        if self.dip and not (isinstance(lengths, list) and len(lengths) == 3):
            raise ValueError("'dip' needs three ranges: along, across and vertical")
        return self


class Measurement(Point):
    """A measured value, on which a field is conditioned."""

    name: Name = "point"
    value: float
    """Physical."""
    error: Annotated[float, Field(ge=0)] = 0.0
    """The standard deviation of the transformed value."""


class StoredEnsemble(Section):
    file: str
    """NetCDF or .npy."""
    variable: str | None = None
    """Such as `"prior/conductivity"`."""


class FaciesPoint(Point):
    """A cell whose facies is known."""

    name: Name = "point"
    value: int
    """Its code in the image."""


class Facies(Section):
    """A field of facies after a training image. Each cell of the grid is one of the image. `mean` and `variance`
    then list the facies in ascending order.
    """

    image: str
    """A GSLIB or SGeMS training image, or any array file."""
    variable: str | None = None
    """In that file."""
    shape: Annotated[list[Count], Field(min_length=2, max_length=3)] | None = None
    """Of the image, where its file does not say."""
    method: Literal["multiple-point", "indicator"] = "multiple-point"
    """With the image's patterns, or with its variograms alone."""
    proportions: list[Annotated[float, Field(gt=0, lt=1)]] | None = None
    """To steer towards, in place of the image's."""
    data: str | TableFile | list[FaciesPoint] | None = None
    """Hard data."""
    neighbours: Annotated[int, Field(ge=1, le=127)] | None = None
    """How many known cells inform each new one."""
    grids: Annotated[int, Field(ge=1, le=8)] = 4
    """The levels of the multigrid."""


class PerMember(Section):
    """A value that each member draws for itself, evenly between two."""

    angle: Pair | None = None
    """Of the covariance."""
    range_factor: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    variance_factor: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    mean_shift: Pair | None = None
    """Of the transformed value."""


class Parameter(Section):
    """What is uncertain: one value, a value for each of its `zones`, or a field if it has a `covariance` or
    `facies`."""

    property: str | None = None
    """By default its name. Of the aquifer: conductivity, specific_storage, specific_yield or an anisotropy. Of
    a boundary: recharge, rate, conductance, leakance, evapotranspiration, or the amplitude of a series. With
    `multiplier` or `added`: a boundary's stage, head or elevation, or a stream's inflow. With `multiplier`: the
    infiltration of UZF."""
    boundary: str | None = None
    """Its name, where several fit."""
    boundname: Name | list[Name] | None = None
    """Only the boundary's entries of these names, in which `*` stands for any text."""
    layers: Layers | None = None
    """Those that it covers; by default all."""
    multiplier: bool = False
    """Multiply what the case or another parameter gives. The way to make a series uncertain."""
    added: bool = False
    """Or else add to it: for a stage, a head, an elevation, or a stream's inflow or leakance."""
    transform: Literal["log10", "ln", "none"]
    """A logarithm is always positive, so an uncertain extraction is a `multiplier` or `"none"`."""
    mean: Map | None = None
    """Of the transformed value. For zones, a number or a list in ascending order of zone; for a field, a map."""
    variance: Map | None = None
    """Likewise."""
    zones: Map | None = None
    """A map of whole numbers, `"layers"`, or a river's `"reaches"`."""
    covariance: Covariance | None = None
    measurements: str | TableFile | list[Measurement] | None = None
    ensemble: str | StoredEnsemble | None = None
    """In place of `mean` and `variance`: the folder of an earlier run, or a file of members."""
    facies: Facies | None = None
    per_member: PerMember | None = None
    bounds: Pair | None = None
    """Physical values. Those beyond are put back, and counted."""
    correlation_time: Duration | None = None
    """It then varies about its prior from cycle to cycle, as a first-order autoregression: a drift, or an error
    of the forcing."""
    damping: Share = 1.0
    """The share of a filter's update that is applied. Zero holds the parameter under every method."""
    update_every: Count = 1
    """Update in every so many analyses."""
    first_updates: Annotated[int, Field(ge=0)] | None = None
    """Stop after so many updates,"""
    then_every: Count | None = None
    """or go on in every so many analyses."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.multiplier and self.added:
            raise ValueError("give 'multiplier' or 'added', not both")
        self.one_of("mean", "ensemble")
        self.one_of("variance", "ensemble")
        self.one_of("covariance", "ensemble", required=False)
        self.one_of("covariance", "zones", required=False)
        self.only_with("covariance", "measurements")
        self.only_with("first_updates", "then_every")
        self.one_of("per_member", "ensemble", required=False)
        for key in "zones", "ensemble", "per_member", "measurements", "correlation_time":
            self.one_of("facies", key, required=False)
        self.one_of("correlation_time", "ensemble", required=False)
        if (
            self.per_member
            and not self.covariance
            and (given := self.per_member.given("angle", "range_factor"))
        ):
            raise ValueError(f"per_member.{given[0]} has no effect without 'covariance'")
        if self.per_member and self.per_member.angle and self.covariance and self.covariance.given("angle"):
            raise ValueError("give covariance.angle or per_member.angle, not both")
        if (
            self.covariance
            and self.covariance.fine
            and (given := self.given("facies", "per_member", "correlation_time"))
        ):
            raise ValueError(f"give covariance.fine or '{given[0]}', not both")
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("'bounds' is the lowest value, then the highest")
        return self
