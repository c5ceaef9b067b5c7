"""Sites, readings and their checks."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Duration, Name, Pair, Positive
from gwda_hpc.case.schema.places import Point
from gwda_hpc.formats.options import Count, Section, TableFile, TimedFile

Deviation = Annotated[float, Field(ge=0)]


class Site(Point):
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
    offset_error: Deviation | None = None
    correlated_error: Deviation | None = None
    correlation_time: Duration | None = None
    weight: Positive | None = None
    """Each reading counts as so many; by default one."""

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


class Observations(Section):
    sites: str | TableFile | Annotated[list[Site], Field(min_length=1)]
    error: Positive | None = None
    """The standard deviation of a reading."""
    relative_error: Positive | None = None
    """Or this share of the drawdown, where that is more."""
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
    verify: list[str] = Field(default_factory=list)
    """Sites that are scored and never assimilated."""
    exclude: list[str] = Field(default_factory=list)
    """Sites, or columns of a wide table, to leave out altogether."""
    average: Duration | None = None
    """Or `"step"`: one reading for each site and interval, the mean value at the mean time."""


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
