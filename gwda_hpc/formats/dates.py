"""Parses a column of dates. The order of day and month is taken from the dates themselves, never guessed."""

import re
from collections.abc import Callable
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError
from gwda_hpc.formats.units import SECONDS, Clock

# Dots always put the day first. A year of two digits needs them, or a month's name, to show its place.
DAYS = [
    *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%y"),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
]
HOURS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"]
ZONE = re.compile(r"(?<=:\d\d)(\.\d+)?\s*(Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)$")
END_OF_DAY = re.compile(r"(?<=[ T])24:00(?=(:00)?$)")
RowError = Callable[[int, str], InputError]


def parse_dates(
    texts: list[str], date_format: str | None, zone: str | None, clock: Clock, error: RowError
) -> tuple[Floats, str]:
    """Parse dates into model times. Returns these, and the format that fitted. `error` words a problem in a row."""
    marks = (
        [ZONE.search(text) for text in texts]
        if "%z" not in (date_format or "").lower()
        else [None] * len(texts)
    )
    if len({bool(mark) for mark in marks}) > 1:
        raise error(
            [bool(mark) for mark in marks].index(not marks[0]),
            "some dates have a time zone and some have none",
        )
    bare = pd.Series(
        [text[: mark.start(2)].rstrip() if mark else text for text, mark in zip(texts, marks, strict=True)]
    )
    midnight = bare.str.contains("24:00", regex=False)
    if midnight.any():
        midnight, bare = (bare != (earlier := bare.str.replace(END_OF_DAY, "00:00", regex=True))), earlier
    dates, spelling = _parsed(bare, date_format, error)
    dates += pd.to_timedelta(midnight.astype(int), "D")
    if marks[0]:
        offsets = {mark[2]: _offset(mark[2]) for mark in marks if mark}
        dates = (dates - pd.to_timedelta([offsets[mark[2]] for mark in marks if mark], "min")).dt.tz_localize(
            "UTC"
        )
    if zone:
        dates = _in_zone(dates, zone, bool(clock.epoch and clock.epoch.tzinfo), error)
    try:
        epoch = clock.epoch_for(dates.dt.tz is not None)
    except InputError as problem:
        raise error(
            0, f"{problem}" + "; or say the missing zone with 'timezone'" * bool(clock.epoch)
        ) from None
    return (dates - pd.Timestamp(epoch)).dt.total_seconds().to_numpy() / SECONDS[clock.unit], spelling


def _offset(text: str) -> int:
    """Minutes east of Greenwich."""
    match = re.search(r"([-+])(\d\d?):?(\d\d)?$", text)
    return int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3] or 0)) if match else 0


def _in_zone(dates: pd.Series, name: str, case_has_zone: bool, error: RowError) -> pd.Series:
    """`name` is the zone of whichever lacks one: the file's dates, or the case's clock."""
    if case_has_zone == (dates.dt.tz is not None):
        raise InputError(
            "'timezone' has no effect, since the dates and time.start both have a zone or both lack one"
        )
    try:
        zone = _offset(name) * 60 if re.fullmatch(r"(UTC|GMT)?[-+]\d\d?(:?\d\d)?", name) else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'timezone: there is no \'{name}\'; write it as "Europe/Zurich" or "+01:00"'
        ) from None
    if not case_has_zone:
        return dates.dt.tz_convert(zone).dt.tz_localize(None)
    # Of an hour that the clocks repeat, the first time round is summer time.
    placed = dates.dt.tz_localize(zone, ambiguous=~dates.duplicated().to_numpy(), nonexistent="NaT")
    for row in np.flatnonzero(placed.isna())[:1]:
        raise error(
            int(row),
            f'the clocks of {name} skip {dates[row]}; a logger on winter time has a fixed zone, such as "+01:00"',
        )
    return placed


def _parsed(texts: pd.Series, date_format: str | None, error: RowError) -> tuple[pd.Series, str]:
    def parse(formats: list[str], some: pd.Series) -> pd.Series:
        dates = pd.to_datetime(some, format=formats[0], errors="coerce", utc="%z" in formats[0].lower())
        return (
            dates.fillna(parse(formats[1:], some[dates.isna()]))
            if formats[1:] and dates.isna().any()
            else dates
        )

    if date_format:
        spellings = [[date_format]]
    elif re.match(r"\d{4}", texts[0]):
        spellings = [["ISO8601"]]
    else:
        spellings = [[day + hour for hour in HOURS] for day in DAYS]
    try:
        # A few dates rule out most spellings at once.
        sample = texts.iloc[:: len(texts) // 8 + 1]
        fitting = (
            [formats for formats in spellings if parse(formats, sample).notna().any()]
            if spellings[1:]
            else spellings
        )
        readings = sorted(
            ((parse(formats, texts), formats[0]) for formats in fitting or spellings[:1]),
            key=lambda each: each[0].isna().sum(),
        )
    except ValueError as problem:
        raise InputError(f"date_format: {problem}") from None

    best, spelling = readings[0]
    for row in np.flatnonzero(best.isna())[:1]:
        raise error(
            int(row),
            f"'{texts[row]}' is not understood as a date; mend it, "
            'or set date_format = "%d/%m/%y" or the like',
        )
    for rival, _ in readings[1:]:
        for row in np.flatnonzero(rival != best)[:1] if rival.notna().all() else ():
            raise error(
                int(row),
                f"'{texts[row]}' may have the day or the month first; "
                'set date_format = "%d/%m/%Y" or the like',
            )
    return best, spelling
