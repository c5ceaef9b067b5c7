"""Units, and the model's clock."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self

from gwda_hpc.case.forms import Time
from gwda_hpc.errors import InputError

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "a": 365.25 * 86400}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
SPELT_OUT = {
    **dict.fromkeys(["sec", "second", "seconds"], "s"),
    **dict.fromkeys(["minute", "minutes"], "min"),
    **dict.fromkeys(["hour", "hours"], "h"),
    **dict.fromkeys(["day", "days"], "d"),
    **dict.fromkeys(["year", "years"], "a"),
}
DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]+)\s*")


def time_unit(word: str) -> str | None:
    unit = SPELT_OUT.get(word, word)
    return unit if unit in SECONDS else None


@dataclass(frozen=True)
class Clock:
    """Model time is a number of `unit`. In a case with dates, it counts from `epoch`, the start."""

    unit: str
    epoch: datetime | None = None

    @classmethod
    def starting(cls, start: Time, unit: str) -> Self:
        return cls(unit, _as_date(start))

    def factor(self, unit: str | None) -> float:
        """From numbers in `unit` to model time."""
        return SECONDS[unit or self.unit] / SECONDS[self.unit]

    def duration(self, value: float | str) -> float:
        if (length := self._length(value)) <= 0:
            raise InputError(f"'{value}' should be longer than zero")
        return length

    def time(self, value: Time, unit: str | None = None) -> float:
        if moment := _as_date(value):
            return (moment - self.epoch_for(moment.tzinfo is not None)).total_seconds() / SECONDS[self.unit]
        return value * self.factor(unit) if isinstance(value, int | float) else self._length(str(value))

    def epoch_for(self, zoned: bool) -> datetime:
        """The epoch, if dates with or without a time zone can be counted from it."""
        if self.epoch is None:
            raise InputError("these times are dates, so time.start must be a date too")
        if zoned != (self.epoch.tzinfo is not None):
            raise InputError(
                "dates and time.start must all have a time zone, as in 2024-01-01T00:00:00+01:00, "
                "or all lack it"
            )
        return self.epoch

    def show(self, value: float) -> str:
        if self.epoch is None or abs(value) * SECONDS[self.unit] > 500 * SECONDS["a"]:
            return f"{value:.6g} {self.unit}"
        return f"{self.epoch + timedelta(seconds=round(value * SECONDS[self.unit])):%Y-%m-%d %H:%M:%S}"

    def _length(self, value: float | str) -> float:
        if not isinstance(value, str):
            return value
        if not ((match := DURATION.fullmatch(value)) and (unit := time_unit(match[2]))):
            raise InputError(
                f"'{value}' is not understood; write a duration as \"5 min\" (s, min, h, d or a), "
                "and a date as 2024-01-31"
            )
        return float(match[1]) * self.factor(unit)


def _as_date(value: Time) -> datetime | None:
    if isinstance(value, str):
        try:
            return datetime.fromisoformat(value)
        except ValueError:
            return None
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    return None
