"""Tables of heads or drawdowns: one site's series, a long table, or a wide one."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gwda_hpc.arrays import Floats
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.tables import TimedTable
from gwda_hpc.errors import InputError, located, suggest

READING = np.dtype([("site", int), ("time", float), ("value", float), ("is_drawdown", bool)])
Records = NDArray[np.void]  # of READING
EXCLUDED = -1


def read_reading_files(
    spec: schema.Observations, names: list[str], domain: Domain
) -> tuple[Records, set[str]]:
    """The readings, without gaps or repeats; and all names of sites that the files use, case-folded."""
    reader = _Reader(names, spec.exclude, domain)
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
    def __init__(self, names: list[str], excluded: list[str], domain: Domain) -> None:
        self._names, self._domain = names, domain
        self._number = {name.casefold(): number for number, name in enumerate(names)}
        self._number |= {name.casefold(): EXCLUDED for name in excluded}
        self.named: set[str] = set()

    def read(self, spec: schema.ReadingsFile, key: str) -> Records:
        domain = self._domain
        table = TimedTable(domain.folder / spec.file, spec, ["value"] if spec.site else ["site", "value"])
        site_column = None if spec.site else table.find("site")
        if (
            domain.steady
            and len(domain.times) == 2
            and site_column is not None
            and table.find("time") is None
        ):
            time_columns, times = [], np.full(len(table.lines), domain.times[-1])
        else:
            if site_column == 0:
                table.require("time")
            time_columns, times = table.time_columns(), table.times(domain.clock)

        pieces = []
        for sites, column in self._columns(table, spec, key, site_column, time_columns):
            readings = np.empty(len(times), READING)
            readings["site"], readings["time"], readings["is_drawdown"] = sites, times, key == "drawdowns"
            readings["value"] = self._values(table, column, key)
            pieces.append(readings[(readings["site"] != EXCLUDED) & ~np.isnan(readings["value"])])
        return np.concatenate([np.empty(0, READING), *pieces])

    def _columns(
        self,
        table: TimedTable,
        spec: schema.ReadingsFile,
        key: str,
        site_column: int | None,
        taken: list[int],
    ) -> Iterator[tuple[int | list[int], int]]:
        """Each column of values, with the site of all its rows or of each."""
        quantity = key.removesuffix("s")
        if spec.site:
            yield self._site(spec.site, "site"), table.value_column(taken, spec.site, quantity)
        elif site_column is not None:
            rows = zip(table.texts(site_column), table.lines, strict=True)
            sites = [self._site(name, f"{table.path}, line {line}") for name, line in rows]
            yield sites, table.value_column([*taken, site_column], quantity)
        elif not table.heading or "value" in spec.columns:
            raise InputError(f"{table.path} does not say which site it is for; give 'site', or a heading")
        else:
            for column, heading in enumerate(table.heading):
                if column not in taken:
                    bare = table.label(column)[0]
                    known = heading.casefold() in self._number or bare not in self._number
                    if (site := self._site(heading if known else bare, f"{table.path}, heading")) != EXCLUDED:
                        yield site, column

    def _site(self, name: str, place: str) -> int:
        if (number := self._number.get(name.casefold())) is None:
            raise InputError(
                f"{place}: no site '{name}'; {suggest(name, self._names)} "
                "(observations.exclude leaves a site out)"
            )
        self.named.add(name.casefold())
        return number

    def _values(self, table: TimedTable, column: int, key: str) -> Floats:
        if key == "heads" and table.label(column)[0] == "drawdown":
            raise InputError(f"{table.path} holds drawdowns; list it under observations.drawdowns")
        return table.lengths(column, self._domain.units.length, gaps=True)
