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
    file: str | None = None
    variable: str | None = None  # in a NetCDF or GSLIB file
    zones: str | None = None  # a file of zone numbers, with `values` by zone
    along: Literal["x", "y"] | None = None  # linear from the first to the second of `values`
    values: dict[str, float] | Pair | None = None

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
    file: str
    columns: dict[str, str | Count] = Field(default_factory=dict)  # by role: a heading, or a number from 1
    decimal: Literal[".", ","] | None = None
    missing: list[float | str] = Field(default_factory=list)
    encoding: str | None = None
    sheet: str | None = None
    heading_line: Count | None = None


class TimedFile(TableFile):
    time_unit: TimeUnit | None = None
    date_format: str | None = None
    timezone: str | None = None
    shift: float | str | None = None
    unit: str | None = None


class Series(TimedFile):
    """A series from `file`, from `times` and `values`, or from `times` and `maps`; times `map`."""

    file: str = ""
    times: Annotated[list[Time], Field(min_length=1)] | None = None
    values: list[float] | None = None
    maps: str | None = None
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
