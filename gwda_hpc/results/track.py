"""A filter's track record: how it has met each site's readings, cycle by cycle and over all nights."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.results.file import ResultsWriter, integer, open_results

LONGEST = 4000  # cycles; older ones have lost their weight
BY_SITE = ("value", "miss", "forecast", "analysis")


@dataclass(frozen=True, eq=False)
class Track:
    """The arrays have a row for each cycle. A site or a series has NaN from before it was in the case."""

    first: int  # the number of the first cycle
    length: Floats  # of each cycle, in the case's unit of time
    sites: list[str]
    value: Floats  # each site's last sound reading in the cycle, or NaN,
    miss: Floats  # and that less the forecast of it
    forecast: Floats  # the members' mean at the end of the cycle, before its analysis
    analysis: Floats  # and after it
    series: list[str]  # the boundaries that change in time
    forcing: Floats  # the mean of each one's rate or level

    def __len__(self) -> int:
        return len(self.length)

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """That of the run in `folder`, if it has one."""
        with open_results(folder) as file:
            if (group := file.get("track")) is None:
                return None
            series = group["series_name"].asstr()[:].tolist() if "forcing" in group else []
            value, miss, forecast, analysis = (group[name][:] for name in BY_SITE)
            forcing = group["forcing"][:] if series else np.empty((len(value), 0))
            first, sites = integer(group["length"].attrs["first_cycle"]), file["site"].asstr()[:].tolist()
            return cls(first, group["length"][:], sites, value, miss, forecast, analysis, series, forcing)

    def write(self, writer: ResultsWriter, units: str, time_unit: str) -> None:
        """Write the last cycles, into a file that has these sites."""
        kept = slice(skipped := max(len(self) - LONGEST, 0), None)
        writer.dimension("track_cycle", len(self) - skipped)
        writer.put(
            "track/length",
            ("track_cycle",),
            self.length[kept],
            first_cycle=self.first + skipped,
            unit=time_unit,
        )
        for name in BY_SITE:
            writer.put(f"track/{name}", ("track_cycle", "site"), getattr(self, name)[kept], units=units)
        if self.series:
            writer.dimension("track_series", len(self.series))
            writer.put("track/series_name", ("track_series",), self.series)
            writer.put("track/forcing", ("track_cycle", "track_series"), self.forcing[kept])

    def after(self, earlier: "Track") -> "Track":
        """This track, with the cycles of an `earlier` one before its own."""
        earlier = earlier.of(self.sites, self.series)
        value, miss, forecast, analysis, forcing = (
            np.vstack([getattr(earlier, name), getattr(self, name)]) for name in (*BY_SITE, "forcing")
        )
        length = np.append(earlier.length, self.length)
        return Track(earlier.first, length, self.sites, value, miss, forecast, analysis, self.series, forcing)

    def of(self, sites: list[str], series: list[str]) -> "Track":
        """The track with these columns. Names match in any letter case."""
        value, miss, forecast, analysis = (
            by_name(getattr(self, each), self.sites, sites) for each in BY_SITE
        )
        forcing = by_name(self.forcing, self.series, series)
        return Track(self.first, self.length, sites, value, miss, forecast, analysis, series, forcing)


def by_name(values: Floats, names: list[str], wanted: list[str], absent: float = np.nan) -> Floats:
    """The `wanted` columns of an array whose second axis has these `names`. Names match in any letter case."""
    place = {name.casefold(): number for number, name in enumerate(names)}
    padded = np.concatenate([values, np.full((len(values), 1, *values.shape[2:]), absent)], axis=1)
    return padded.take([place.get(name.casefold(), -1) for name in wanted], axis=1)
