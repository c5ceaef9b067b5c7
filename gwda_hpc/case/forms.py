"""The forms that a value can take in a case file."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from gwda_hpc.errors import suggest

TimeUnit = Literal["s", "min", "h", "d", "a"]
LengthUnit = Literal["m", "cm", "mm", "km", "ft"]

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Name = Annotated[str, Field(min_length=1)]
Duration = Positive | str  # in the case's unit, or with its own: "5 min"
Time = float | str | datetime | date
Layers = Annotated[list[Count], Field(min_length=1)]
Line = Annotated[list[Pair], Field(min_length=2)]
Lengths = Positive | Annotated[list[Positive], Field(min_length=1, max_length=3)]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                context = {"key": key, "advice": suggest(key, known)}
                raise PydanticCustomError("unknown_key", "unknown key; {advice}", context)
        return table

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.model_fields_set]

    def one_of(self, *keys: str, required: bool = True) -> None:
        if len(given := self.given(*keys)) > 1:
            raise ValueError(f"give '{given[0]}' or '{given[1]}', not both")
        if required and not given:
            raise ValueError("give " + " or ".join(f"'{key}'" for key in keys))

    def only_with(self, needed: str, *keys: str) -> None:
        if not self.given(needed) and (given := self.given(*keys)):
            raise ValueError(f"'{given[0]}' has no effect without '{needed}'")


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


class TableFile(Section):
    """A table, where its name alone will not do."""

    file: str
    columns: dict[str, str | Count] = Field(default_factory=dict)
    """By role, a heading or a number from 1: `{ time = "Datum", value = 3 }`."""
    decimal: Literal[".", ","] | None = None
    """Where a value such as 1,234 leaves it open."""
    missing: list[float | str] = Field(default_factory=list)
    """Numbers or words that stand for a gap."""
    encoding: str | None = None
    """Such as `"cp850"`."""
    sheet: str | None = None
    """Of an xlsx file."""
    heading_line: Count | None = None
    """Its number, where it is not found."""


class TimedFile(TableFile):
    """A table with times."""

    time_unit: TimeUnit | None = None
    """For times that are numbers."""
    date_format: str | None = None
    """As for `strptime`, such as `"%d/%m/%Y %H:%M"`."""
    timezone: str | None = None
    """Of dates that state none, such as `"Europe/Zurich"`."""
    shift: float | str | None = None
    """Added to every time: `"1 d"` puts a daily mean at its day's end."""
    unit: str | None = None
    """Of the values, where the heading states none."""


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


Forced = float | str | Series
