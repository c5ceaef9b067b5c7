"""The keys that say how a table is to be read, and the base of every checked table of keys."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from gwda_hpc.errors import suggest

TimeUnit = Literal["s", "min", "h", "d", "a"]
Count = Annotated[int, Field(ge=1)]
Time = float | str | datetime | date


class Section(BaseModel):
    """A checked table of keys. It is strict about types, and refuses unknown keys."""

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
        """Those of `keys` that the user has set."""
        return [key for key in keys if key in self.model_fields_set]

    def one_of(self, *keys: str, required: bool = True) -> None:
        """Refuse more than one of `keys` and, if one is `required`, none."""
        if len(given := self.given(*keys)) > 1:
            raise ValueError(f"give '{given[0]}' or '{given[1]}', not both")
        if required and not given:
            raise ValueError("give " + " or ".join(f"'{key}'" for key in keys))

    def only_with(self, needed: str, *keys: str) -> None:
        """Refuse any of `keys` unless `needed` is set too."""
        if not self.given(needed) and (given := self.given(*keys)):
            raise ValueError(f"'{given[0]}' has no effect without '{needed}'")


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
