"""Tables of heads or drawdowns: one site's series, a long table, or a wide one."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gwda_hpc.arrays import Floats
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.errors import InputError, located, suggest, warn
from gwda_hpc.formats.timed_table import TimedTable

READING = np.dtype([("site", int), ("time", float), ("value", float), ("is_drawdown", bool)])
Records = NDArray[np.void]  # of READING
EXCLUDED = -1


def read_reading_files(
    spec: schema.Observations, names: list[str], domain: Domain, codes: list[float]
) -> tuple[Records, set[str]]:
    """The readings, without gaps or repeats; and all names of sites that the files use, case-folded."""
    reader = _Reader(names, spec.exclude, domain, codes)
    pieces = [np.empty(0, READING)]
    for key, files in ("heads", spec.heads), ("drawdowns", spec.drawdowns):
        with located(f"observations.{key}"):
            for file in files if isinstance(files, list) else [files]:
                pieces.append(
                    reader.read(schema.ReadingsFile(file=file) if isinstance(file, str) else file, key)
                )

    readings = np.unique(np.concatenate(pieces))
    for clash in readings[1:][readings[1:][["site", "time"]] == readings[:-1][["site", "time"]]][:1]:
        raise InputError(
            f"observations: site '{names[clash['site']]}' has two different readings at "
            f"{domain.clock.show(clash['time'])}; remove one"
        )
    return readings, reader.named


class _Reader:
    def __init__(self, names: list[str], excluded: list[str], domain: Domain, codes: list[float]) -> None:
        self._names, self._domain, self._codes = names, domain, codes
        self._number = {name.casefold(): number for number, name in enumerate(names)}
        self._number |= {name.casefold(): EXCLUDED for name in excluded}
        self.named: set[str] = set()

    def read(self, spec: schema.ReadingsFile, key: str) -> Records:
        domain = self._domain
        table = TimedTable(domain.folder / spec.file, spec)
        table.known_codes = self._codes
        if spec.site:
            table.keep_rows_of(spec.site)
        if table.named("error") is not None:
            warn(f"{table.path}: its column 'error' is not used; errors belong to the sites")
        one_steady_step = domain.steady and len(domain.times) == 2
        if one_steady_step and table.site_column is not None and table.find("time") is None:
            time_columns, times = [], np.full(len(table.lines), domain.times[-1])
        else:
            time_columns, times = table.time_columns(), table.times(domain.clock)

        pieces = []
        for sites, column in self._columns(table, spec, key, [*time_columns, table.site_column]):
            readings = np.empty(len(times), READING)
            readings["site"], readings["time"], readings["is_drawdown"] = sites, times, key == "drawdowns"
            self._check_quantity(table, column, key, spec)
            values = self._values(table, column, spec)
            values = values + (spec.datum or 0) if spec.depth_below is None else spec.depth_below - values
            # A code stays as it was written, whatever the unit and the datum.
            written = table.numbers(column, gaps=True) if self._codes else values
            readings["value"] = np.where(np.isin(written, self._codes), written, values)
            pieces.append(readings[(readings["site"] != EXCLUDED) & ~np.isnan(readings["value"])])
        return np.concatenate([np.empty(0, READING), *pieces])

    def _columns(
        self, table: TimedTable, spec: schema.ReadingsFile, key: str, taken: list[int | None]
    ) -> Iterator[tuple[int | list[int], int]]:
        """Each column of values, with the site of all its rows or of each."""
        quantity = key.removesuffix("s")
        if spec.site:
            site, column = self._site(spec.site, "site"), table.value_column(taken, spec.site, quantity)
            if (
                "value" not in spec.columns
                and self._number.get(self._site_name(table, column).casefold(), site) != site
            ):
                raise InputError(
                    f"{table.path} holds '{table.heading[column]}', but is listed for '{spec.site}'"
                )
            yield site, column
        elif table.site_column is not None:
            names = table.texts(table.site_column)
            sites = [self._site(name, table.place(row)) for row, name in enumerate(names)]
            yield sites, table.value_column(taken, quantity)
        elif not table.heading or "value" in spec.columns:
            raise InputError(f"{table.path} does not say which site it is for; give 'site', or a heading")
        else:
            for column in (column for column in range(table.width) if column not in taken):
                if (site := self._site(self._site_name(table, column), f"{table.path}, heading")) != EXCLUDED:
                    yield site, column

    def _site_name(self, table: TimedTable, column: int) -> str:
        """The whole heading, unless only the part before its unit names a site."""
        heading, bare = table.heading[column] if table.heading else "", table.label(column)[0]
        return bare if heading.casefold() not in self._number and bare in self._number else heading

    def _site(self, name: str, place: str) -> int:
        if (number := self._number.get(name.casefold())) is None:
            raise InputError(
                f"{place}: no site '{name}'; {suggest(name, self._names)} "
                "(observations.exclude leaves a site out)"
            )
        self.named.add(name.casefold())
        return number

    def _check_quantity(self, table: TimedTable, column: int, key: str, spec: schema.ReadingsFile) -> None:
        name = table.label(column)[0]
        if name in ("head", "drawdown") and f"{name}s" != key and "value" not in spec.columns:
            raise InputError(f"{table.path} holds {name}s; list it under observations.{name}s")
        if name.startswith(("depth", "abstich")) and spec.depth_below is None:
            raise InputError(
                f"{table.path} holds depths; give the level that they count from as 'depth_below'"
            )
        if name.startswith("pressure") and spec.datum is None:
            raise InputError(f"{table.path} holds pressures; give the head at which it reads zero as 'datum'")

    def _values(self, table: TimedTable, column: int, spec: schema.ReadingsFile) -> Floats:
        if not spec.unit and table.heading and table.heading[column].casefold() in self._number:
            return table.numbers(column, gaps=True)  # the "_m" of a site's name is no unit
        return table.quantities(column, self._domain.units.length, gaps=True)
