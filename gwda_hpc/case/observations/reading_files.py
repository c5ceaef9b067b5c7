"""Tables of readings: one site's series, a long table, or a wide one."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gwda_hpc.arrays import Floats
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.quantities import kinds
from gwda_hpc.case.observations.quantities.base import Quantity
from gwda_hpc.case.observations.sites import Sites
from gwda_hpc.errors import InputError, located, suggest, warn
from gwda_hpc.formats.reading_once import once
from gwda_hpc.formats.timed_table import TimedTable
from gwda_hpc.formats.units import conversion

READING = np.dtype([("site", int), ("time", float), ("value", float), ("kind", int)])
Records = NDArray[np.void]  # of READING
EXCLUDED = -1


def read_reading_files(
    spec: schema.Observations, sites: Sites, domain: Domain, codes: list[float]
) -> tuple[Records, set[str]]:
    """Read all tables. Returns the readings, without gaps or repeats, and the case-folded names that they use."""
    only_time = float(domain.times[-1]) if domain.steady and len(domain.times) == 2 else None
    read = partial(_read_all, spec, sites, domain, codes, only_time)
    return once(read, "readings", spec, codes, only_time, domain.frame)


def _read_all(
    spec: schema.Observations, sites: Sites, domain: Domain, codes: list[float], only_time: float | None
) -> tuple[Records, set[str]]:
    """`only_time` is the end of a case of one steady step, whose tables need no times."""
    files = [(kind, file) for kind, quantity in enumerate(sites.quantities) for file in quantity.files(spec)]
    reader = _Reader(sites, spec.exclude, domain, codes, files)
    pieces = [np.empty(0, READING)]
    for kind, file in files:
        with located(f"observations.{sites.quantities[kind].key}"):
            pieces.append(reader.read(file, kind, only_time))

    readings = np.unique(np.concatenate(pieces))
    for clash in readings[1:][readings[1:][["site", "time"]] == readings[:-1][["site", "time"]]][:1]:
        raise InputError(
            f"observations: site '{sites.names[clash['site']]}' has two different readings at "
            f"{domain.clock.show(clash['time'])}; remove one"
        )
    return readings, reader.named


class _Reader:
    def __init__(
        self,
        sites: Sites,
        excluded: list[str],
        domain: Domain,
        codes: list[float],
        files: list[tuple[int, schema.ReadingsFile]],
    ) -> None:
        self._sites, self._domain, self._codes = sites, domain, codes
        self._number = {name.casefold(): number for number, name in enumerate(sites.names)}
        self._number |= {name.casefold(): EXCLUDED for name in excluded}
        self._listed_for = {(Path(file.file), file.site.casefold()) for _, file in files if file.site}
        self._listed_under = {(Path(file.file), sites.quantities[kind].key) for kind, file in files}
        self._takes = [sites.of_kind(kind) for kind in range(len(sites.quantities))]
        self.named: set[str] = set()

    def read(self, spec: schema.ReadingsFile, kind: int, only_time: float | None) -> Records:
        domain, quantity = self._domain, self._sites.quantities[kind]
        table = TimedTable(domain.folder / spec.file, spec)
        table.known_codes = self._codes
        for key in spec.given("datum", "depth_below") if quantity.units != "{L}" else ():
            raise InputError(f"{spec.file}: '{key}' is a level, and has no effect on a {quantity.name}")
        if spec.site:
            table.keep_rows_of(spec.site)
        if table.named("error") is not None:
            warn(f"{table.path}: its column 'error' is not used; errors belong to the sites")
        if only_time is not None and table.site_column is not None and table.find("time") is None:
            time_columns, times = [], np.full(len(table.lines), only_time)
        else:
            time_columns, times = table.time_columns(), table.times(domain.clock)

        pieces = []
        for sites, column in self._columns(table, spec, kind, [*time_columns, table.site_column]):
            readings = np.empty(len(times), READING)
            readings["site"], readings["time"], readings["kind"] = sites, times, kind
            if (readings["site"] == EXCLUDED).all():
                continue
            self._check_quantity(table, column, quantity, spec)
            values = self._values(table, column, quantity, spec)
            values = values + (spec.datum or 0) if spec.depth_below is None else spec.depth_below - values
            # A code stays as it was written, whatever the unit and the datum.
            written = table.numbers(column, gaps=True) if self._codes else values
            readings["value"] = np.where(np.isin(written, self._codes), written, values)
            pieces.append(readings[(readings["site"] != EXCLUDED) & ~np.isnan(readings["value"])])
        return np.concatenate([np.empty(0, READING), *pieces])

    def _columns(
        self, table: TimedTable, spec: schema.ReadingsFile, kind: int, taken: list[int | None]
    ) -> Iterator[tuple[int | list[int], int]]:
        """Each column of values, with the site of all its rows or of each."""
        quantity, site_of = self._sites.quantities[kind].name, partial(self._site, spec=spec, kind=kind)
        if spec.site:
            site, column = site_of(spec.site, "site"), table.value_column(taken, spec.site, quantity)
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
            sites = [site_of(name, table.place(row)) for row, name in enumerate(names)]
            yield sites, table.value_column(taken, quantity)
        elif not table.heading or "value" in spec.columns:
            raise InputError(f"{table.path} does not say which site it is for; give 'site', or a heading")
        else:
            for column in (column for column in range(table.width) if column not in taken):
                if (site := site_of(self._site_name(table, column), f"{table.path}, heading")) != EXCLUDED:
                    yield site, column

    def _site_name(self, table: TimedTable, column: int) -> str:
        """The whole heading, unless only the part before its unit names a site."""
        heading, bare = table.heading[column] if table.heading else "", table.label(column)[0]
        return bare if heading.casefold() not in self._number and bare in self._number else heading

    def _site(self, name: str, place: str, spec: schema.ReadingsFile, kind: int) -> int:
        sites = self._sites
        if (number := self._number.get(name.casefold())) is None:
            raise InputError(
                f"{place}: no site '{name}'; {suggest(name, sites.names)} "
                "(observations.exclude leaves a site out)"
            )
        self.named.add(name.casefold())
        if number == EXCLUDED or self._takes[kind][number]:
            return number
        own, file = sites.quantities[sites.kind[number]], Path(spec.file)
        if not spec.site and (
            (file, name.casefold()) in self._listed_for
            or (
                (file, own.key) in self._listed_under
                and (own.needs_own_sites or sites.quantities[kind].needs_own_sites)
            )
        ):
            return EXCLUDED  # here; the table is read again for this site's own quantity
        raise InputError(f"{place}: '{name}' reads a {own.name}; name its table under observations.{own.key}")

    def _check_quantity(
        self, table: TimedTable, column: int, quantity: Quantity, spec: schema.ReadingsFile
    ) -> None:
        if (name := table.label(column)[0]) == quantity.name:
            return
        for other in kinds() if "value" not in spec.columns else ():
            if other.needs_own_sites or quantity.needs_own_sites:
                continue  # the sites say what they read
            # A long table that holds several quantities has one heading for all.
            if name == other.name and not (
                table.site_column is not None and (Path(spec.file), other.key) in self._listed_under
            ):
                raise InputError(f"{table.path} holds {name}s; list it under observations.{other.key}")
        if (
            name.startswith(("depth", "abstich"))
            and spec.depth_below is None
            and not quantity.needs_own_sites
        ):
            raise InputError(
                f"{table.path} holds depths; give the level that they count from as 'depth_below'"
            )
        if name.startswith("pressure") and spec.datum is None:
            raise InputError(f"{table.path} holds pressures; give the head at which it reads zero as 'datum'")

    def _values(
        self, table: TimedTable, column: int, quantity: Quantity, spec: schema.ReadingsFile
    ) -> Floats:
        if not spec.unit and table.heading and table.heading[column].casefold() in self._number:
            return table.numbers(column, gaps=True)  # the "_m" of a site's name is no unit
        stated, units = table.label(column)[1], self._domain.spell(quantity.units)
        if quantity.needs_own_sites and stated and not spec.unit and conversion(stated, units) is None:
            raise InputError(
                f"{table.path}: '{stated}' is not known as a unit of a {quantity.name}; give one as 'unit', "
                f"such as '{units}'"
            )
        return table.quantities(column, units, gaps=True)
