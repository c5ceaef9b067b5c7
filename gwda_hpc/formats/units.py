"""Units, and the model's clock."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self

from gwda_hpc.errors import InputError
from gwda_hpc.formats.options import Time

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "a": 365.25 * 86400}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048}
SPELLINGS = {
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
    "a": "yr year years",
    "m": "meter meters metre metres masl mamsl maod mahd mnap mnhn mnn mh2o",
    "cm": "cmh2o cmnap",
    "ft": "foot feet",
}
SPELT_OUT = {word: unit for unit, words in SPELLINGS.items() for word in words.split()}
# Of stream gauges, in lower case. No gauge reads millilitres a day.
FLOWS = {
    "cfs": "ft3/s",
    "cusecs": "ft3/s",
    "cms": "m3/s",
    "cumec": "m3/s",
    "cumecs": "m3/s",
    "ml/d": "km m2/d",
}
FLOWS["ml/day"] = FLOWS["ml/d"]
DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]+)\s*")


def time_unit(word: str) -> str | None:
    """The symbol of a unit of time, such as "d" for "days". None if the word is no such unit."""
    unit = SPELT_OUT.get(word, word)
    return unit if unit in SECONDS else None


def conversion(stated: str, wanted: str) -> float | None:
    """The factor between units such as "cm", "l/s" or "m3 d-1". None if they do not measure the same."""
    given, needed = _in_base_units(FLOWS.get(stated, stated)), _in_base_units(wanted)
    return given[0] / needed[0] if given and needed and given[1:] == needed[1:] else None


def _in_base_units(text: str) -> tuple[float, int, int] | None:
    """The size in metres and seconds, and the powers of length and of time."""
    size, lengths, times = 1.0, 0, 0
    above, _, below = unicodedata.normalize("NFKC", text).replace("^", "").replace("+", " ").partition("/")
    terms = [(term, 1) for term in above.split() if term != "1"] + [(term, -1) for term in below.split()]
    for number, (term, sign) in enumerate(terms):
        match = re.fullmatch(r"([a-z]+(?:2o)?)(-?\d)?", term)
        unit, power = (SPELT_OUT.get(match[1], match[1]), sign * int(match[2] or 1)) if match else ("", 0)
        if unit in SECONDS:
            size, times = size * SECONDS[unit] ** power, times + power
        elif unit in METRES:
            size, lengths = size * METRES[unit] ** power, lengths + power
        elif unit == "l":
            size, lengths = size * 1e-3**power, lengths + 3 * power
        else:
            # What follows a length may name its datum, as in "cm above NAP".
            return (size, 1, 0) if (number, lengths, below) == (1, 1, "") else None
    return size, lengths, times


@dataclass(frozen=True)
class Clock:
    """Converts dates and durations to model time, a number of `unit`. With dates it counts from `epoch`, the start."""

    unit: str
    epoch: datetime | None = None

    @classmethod
    def starting(cls, start: Time, unit: str) -> Self:
        """The clock of a case that begins at `start`. It has an epoch if that is a date."""
        return cls(unit, _as_date(start))

    def factor(self, unit: str | None) -> float:
        """The factor from numbers in `unit` to model time."""
        return SECONDS[unit or self.unit] / SECONDS[self.unit]

    def duration(self, value: float | str) -> float:
        """A number, or a text such as "5 min", as a length of model time above zero."""
        if (length := self._length(value)) <= 0:
            raise InputError(f"'{value}' should be longer than zero")
        return length

    def time(self, value: Time, unit: str | None = None) -> float:
        """A date, a number in `unit` or a text such as "5 d", as model time."""
        if moment := _as_date(value):
            return (moment - self.epoch_for(moment.tzinfo is not None)).total_seconds() / SECONDS[self.unit]
        return value * self.factor(unit) if isinstance(value, int | float) else self._length(str(value))

    def parse(self, text: str) -> float:
        """A time from the command line, as model time. A date without a zone is in the case's."""
        if (moment := _as_date(text)) and self.epoch:
            return self.time(moment if moment.tzinfo else moment.replace(tzinfo=self.epoch.tzinfo))
        return self.time(
            float(text) if re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text) and text.count(".") < 2 else text
        )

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
        """A model time as text: a date if the clock has an epoch, and otherwise a number with its unit."""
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
