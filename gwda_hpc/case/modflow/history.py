"""A stress package's periods, merged into forcings over all the cells that any of them names."""

from collections.abc import Iterable, Iterator

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.periods import Period
from gwda_hpc.flow.forcing import Forcing

Table = tuple[Floats, Floats]  # times, and values (times, entries or 1)
# Boundnames that change with every period would multiply the entries by the periods, and are not kept.
MOST_GROWTH, FEW_ENTRIES = 4, 1000


class History:
    """A stress package's values over all periods, from which each column is taken as a forcing.

    It has an entry for each cell, in ascending order. A cell that a period lists twice gets a second, after them.
    Where an entry would then bear several boundnames in turn, each of those gets its own.
    """

    def __init__(self, periods: list[Period], edges: Floats, cell_count: int) -> None:
        self._periods, self._edges = periods, edges
        entries, self._places = _entries([period.cells for period in periods], cell_count)
        self.cells: Indices = entries % cell_count
        self.boundnames: list[str] = []  # of each entry
        if any(any(period.boundnames) for period in periods):
            self._name_entries(cell_count)

    @property
    def listed(self) -> dict[int, Indices]:
        """By the first step of each PERIOD block, the entries that it lists, in its order."""
        return {each.steps.start: own for each, own in zip(self._periods, self._places, strict=True)}

    def _name_entries(self, cell_count: int) -> None:
        codes, periods = {"": 0}, self._periods
        named = [
            np.array(
                [codes.setdefault(name, len(codes)) for name in each.boundnames or [""] * len(each.cells)],
                int,
            )
            for each in periods
        ]
        code, is_shared = np.zeros(len(self.cells), int), np.zeros(len(self.cells), bool)
        for places, own in zip(self._places, named, strict=True):
            code[places] = own
        for places, own in zip(self._places, named, strict=True):
            is_shared[places] |= code[places] != own
        if is_shared.any():
            listed = [own * cell_count + period.cells for own, period in zip(named, periods, strict=True)]
            entries, places_by_name = _entries(listed, cell_count * len(codes))
            if len(entries) <= MOST_GROWTH * len(self.cells) + FEW_ENTRIES:
                self.cells, self._places = entries % cell_count, places_by_name
                code = entries // cell_count % len(codes)
            else:
                code[:] = 0
        self.boundnames = np.array(list(codes))[code].tolist() if code.any() else []

    def level(self, column: str) -> Forcing:
        """The forcing of a column that means nothing while its entry is not listed, and so keeps its value then."""
        held = np.zeros(len(self.cells))
        for period, places in zip(self._periods[::-1], self._places[::-1], strict=True):
            held[places] = period.columns[column][0]
        return self._forcing(
            _changes(self._tables((period.columns[column] for period in self._periods), held))
        )

    def strength(self, column: str, multiplier: str | None, absent: float, every_period: bool) -> Forcing:
        """The forcing of a column such as a rate, times its multiplier. It is `absent` while its entry is not listed.

        With `every_period`, values that repeat are kept, for the mean about which an amplitude swings.
        """
        values = (period.columns[column] for period in self._periods)
        factors = self.level(multiplier) if multiplier else None
        if multiplier and factors and len(factors.times) > 1:
            values = (period.columns[column] * period.columns[multiplier] for period in self._periods)
            factors = None
        tables = self._tables(values, absent)
        forcing = self._forcing(tables if every_period else _changes(tables))
        return forcing.scaled(factors.values[0]) if factors else forcing

    def _tables(self, columns: Iterable[Floats], unlisted: Floats | float) -> Iterator[Table]:
        """Spread each period's values over the entries. An array `unlisted` is kept up to date."""
        if self._periods[0].steps.start:
            yield self._edges[:1], _narrowed(np.array(unlisted, ndmin=2))
        last, table = None, np.empty(0)
        for period, places, values in zip(self._periods, self._places, columns, strict=True):
            if last is None or values is not last[0] or places is not last[1]:
                if values.shape[1] == 1 and len(places) == len(self.cells):
                    table = values
                else:
                    table = np.full((len(values), len(self.cells)), unlisted)
                    table[:, places] = values
                    table = _narrowed(table)
                if isinstance(unlisted, np.ndarray):
                    unlisted[:] = table[-1]
                last = values, places
            yield self._edges[period.steps][: len(table)], table

    def _forcing(self, tables: Iterable[Table]) -> Forcing:
        times, parts = zip(*tables, strict=True)
        shape = sum(map(len, parts)), max(part.shape[1] for part in parts)
        if len(parts[0]) == 1 and all(np.array_equal(part, parts[0]) for part in parts[1:]):
            values = np.broadcast_to(parts[0], shape)
        else:
            values = np.concatenate([np.broadcast_to(part, (len(part), shape[1])) for part in parts])
        return Forcing(np.concatenate(times), values, pattern=np.ones(len(self.cells)))


def _entries(listed: list[Indices], count: int) -> tuple[Indices, list[Indices]]:
    """The keys of all entries, and the places among them of what each period lists. All of that is below `count`."""
    # Most periods name the same cells as the one before.
    keys, which = list[Indices](), []
    for index, own in enumerate(listed):
        if not index or not np.array_equal(own, listed[index - 1]):
            keys.append(_occurrence(own) * count + own)
        which.append(len(keys) - 1)
    entries = np.unique(np.concatenate([np.empty(0, int), *keys]))
    places = [np.searchsorted(entries, own) for own in keys]
    return entries, [places[index] for index in which]


def _narrowed(table: Floats) -> Floats:
    """One column for all entries, where they agree."""
    return table[:, :1].copy() if (table == table[:, :1]).all() else table


def _changes(tables: Iterable[Table]) -> Iterator[Table]:
    """Leave out each period in which nothing changes."""
    last = None
    for times, table in tables:
        if last is None or not (table == last).all():
            yield times, table
        last = table[-1]


def _occurrence(cells: Indices) -> Indices:
    """How often each cell has appeared before."""
    order = np.argsort(cells, kind="stable")
    counts = np.empty(len(cells), int)
    counts[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return counts
