"""The forms that a value can take in a case file."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.formats.options import Count, Section, Time, TimedFile

LengthUnit = Literal["m", "cm", "mm", "km", "ft"]

Positive = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Name = Annotated[str, Field(min_length=1)]
Duration = Positive | str  # in the case's unit, or with its own: "5 min"
Layers = Annotated[list[Count], Field(min_length=1)]
Line = Annotated[list[Pair], Field(min_length=2)]
Lengths = Positive | Annotated[list[Positive], Field(min_length=1, max_length=3)]


class MapTable(Section):
    """A map, where a number or a file's name will not do."""

    file: str | None = None
    """An array file."""
    variable: str | None = None
    """In a NetCDF or GSLIB file."""
    zones: str | None = None
    """A file of zone numbers."""
    along: Literal["x", "y"] | None = None
    """Linear, from the first to the last cell that uses it."""
    values: dict[str, float] | Pair | None = None
    """By zone, or at the two ends."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("file", "zones", "along")
        self.one_of("file", "values")
        self.one_of("along", "variable", required=False)
        if self.zones and not isinstance(self.values, dict):
            raise ValueError("with 'zones', write values by zone: values = { 1 = ..., 2 = ... }")
        if self.along and not isinstance(self.values, list):
            raise ValueError("with 'along', write the two ends: values = [..., ...]")
        return self


LayerMap = float | str | MapTable
Map = LayerMap | list[LayerMap]  # a list has one entry for each layer


class Series(TimedFile):
    """A series from `file`, from `times` and `values`, or from `times` and `maps`; times `map`."""

    file: str = ""
    times: Annotated[list[Time], Field(min_length=1)] | None = None
    values: list[float] | None = None
    maps: str | None = None
    """An array file with a map for each time."""
    map: Map | None = None
    interpolation: Literal["step", "linear"] = "step"

    @model_validator(mode="wrap")
    @classmethod
    def _take_a_bare_map(cls, table: Any, validate: Callable[[Any], Self]) -> Self:
        is_map = isinstance(table, dict) and table.keys() & {"along", "zones", "variable"}
        return validate({"map": table} if is_map else table)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("file", "times", required=self.map is None)
        if self.maps == "" or not (self.file or self.times or self.map is not None):
            raise ValueError(f"'{self.given('file', 'maps')[0]}' is empty; name a file")
        self.one_of("values", "maps", required=self.times is not None)
        self.only_with("times", "values", "maps")
        self.only_with(
            "file", "columns", "decimal", "missing", "date_format", "encoding", "sheet", "heading_line"
        )
        self.only_with("file", "timezone", "shift", "unit")
        if not self.file:
            self.only_with("times", "interpolation", "time_unit")
        if self.values is not None and len(self.values) != len(self.times or ()):
            raise ValueError(f"{len(self.times or ())} times but {len(self.values)} values")
        return self


Forced = float | Name | Series
