"""A column of dates. The order of day and month is taken from the dates themselves, never guessed."""

import re
from collections.abc import Callable

import pandas as pd

from gwda_hpc.arrays import Floats
from gwda_hpc.case.units import SECONDS, Clock
from gwda_hpc.errors import InputError

# Dots always put the day first.
DAYS = ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y"]
HOURS = ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"]
ZONE = re.compile(r":\d\d(\.\d+)?\s*(Z|[-+]\d\d(:?\d\d)?)$")


def parse_dates(
    texts: list[str], date_format: str | None, clock: Clock, error: Callable[[int, str], InputError]
) -> Floats:
    """As model times. `error` words a problem in a row."""
    zoned = [bool(ZONE.search(text)) for text in texts]
    try:
        epoch = clock.epoch_for(zoned[0])
    except InputError as problem:
        raise error(0, str(problem)) from None
    if len(set(zoned)) > 1:
        raise error(zoned.index(not zoned[0]), "some dates have a time zone and some have none")

    def parse(formats: list[str]) -> pd.Series:
        dates = pd.to_datetime(pd.Series(texts), format=formats[0], errors="coerce", utc=zoned[0])
        return dates.fillna(parse(formats[1:])) if formats[1:] and dates.isna().any() else dates

    if date_format:
        spellings = [[date_format]]
    elif re.match(r"\d{4}", texts[0]):
        spellings = [["ISO8601"]]
    else:
        spellings = [[day + hour for hour in HOURS] for day in DAYS]
    try:
        readings = sorted(map(parse, spellings), key=lambda dates: dates.isna().sum())
    except ValueError as problem:
        raise InputError(f"date_format: {problem}") from None

    best = readings[0]
    if best.isna().any():
        row = int(best.isna().argmax())
        raise error(
            row,
            f"'{texts[row]}' is not understood as a date; mend it, "
            'or set date_format = "%d/%m/%y" or the like',
        )
    for rival in readings[1:]:
        if rival.notna().all() and (rival != best).any():
            row = int((rival != best).argmax())
            raise error(
                row,
                f"'{texts[row]}' may have the day or the month first; "
                'set date_format = "%d/%m/%Y" or the like',
            )
    return (best - pd.Timestamp(epoch)).dt.total_seconds().to_numpy() / SECONDS[clock.unit]
