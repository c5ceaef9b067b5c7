"""Puts a member's values into the user's stress packages, as lists or as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.rewriting.draft import Draft, Row, as_array, as_block, as_lines, content, rows_of
from gwda_hpc.case.modflow.rewriting.driven import Driven, strength_of
from gwda_hpc.case.modflow.rewriting.timetable import Timetable, arrays_in_force, is_series
from gwda_hpc.case.modflow.stresses import STRESSES
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.case.modflow.syntax.lists import read_records
from gwda_hpc.flow.aquifer import BoundaryFactors
from gwda_hpc.flow.boundaries import Term

NOTHING = np.empty(0, int)


@dataclass(frozen=True, eq=False)
class Listing:
    """Where MODFLOW holds the entries of a stress package."""

    entries: list[Indices]  # by period, those that it lists, in its order
    places: Indices | None = None  # for a package of arrays, the place in a layer of each entry


class ListWriter:
    """Writes the stress packages of one simulation, and keeps their `listings`.

    The user's records stay in their order, by which MVR knows them. Entries that a period lacks follow, if they have
    a flow. In a `template` the values are set later, in memory, so it lists all entries and repeats no block.
    """

    def __init__(
        self, case: Case, driven: Driven, timetable: Timetable, factors: BoundaryFactors, template: bool
    ) -> None:
        assert case.domain.modflow
        self._model, self._mesh, self._terms = case.domain.modflow, case.domain.mesh, case.model.terms
        self._driven, self._timetable, self._factors, self._template = driven, timetable, factors, template
        self.listings = {name: self._users_listing(name) for name in self._model.listed}

    def _users_listing(self, name: str) -> Listing:
        starts, blocks = list(self._model.listed[name]), [NOTHING, *self._model.listed[name].values()]
        due = np.searchsorted(starts, self._timetable.model_step[self._timetable.firsts], side="right")
        is_array = "readasarrays" in self._model.options[name]
        places = self._mesh.position[self._terms[name].cells] % prod(self._mesh.shape[1:])
        return Listing([blocks[each] for each in due], places if is_array else None)

    def rewrite(self, draft: Draft) -> None:
        """Replace the PERIOD blocks of one of the user's packages."""
        term = self._terms[draft.name]
        if (places := self.listings[draft.name].places) is not None:
            draft.replace_periods(dict(self._array_periods(draft, term, places)))
            return
        draft.replace_periods(dict(self._list_periods(term, draft)))
        sizes = {row[0].upper(): row[1] for row in draft.rows("dimensions")}
        most = max(int(sizes["MAXBOUND"]), *map(len, self.listings[term.name].entries))
        draft.replace("dimensions", as_lines((sizes | {"MAXBOUND": most}).items()))

    def added(self, term: Term) -> str:
        """The file of a boundary that the case adds."""
        self.listings[term.name] = Listing([NOTHING] * len(self._timetable.firsts))
        given = self._driven.package(term, self._factors, self._timetable.steps[0]).options
        options = [
            [key.upper(), *([] if value is True else np.ravel(value).tolist())]
            for key, value in given.items()
            if value and key != "nseg"
        ]
        sizes = [["MAXBOUND", len(term.cells)]] + [["NSEG", given.get("nseg")]] * ("nseg" in given)
        periods = (as_block(f"PERIOD {period + 1}", body) for period, body in self._list_periods(term, None))
        return "".join(
            [as_block("OPTIONS", as_lines(options)), as_block("DIMENSIONS", as_lines(sizes)), *periods]
        )

    def _tables(self, term: Term) -> Iterator[tuple[int, Floats]]:
        for period, first in enumerate(self._timetable.firsts):
            yield period, self._driven.columns(term, self._factors, self._timetable.steps[first])

    def _list_periods(self, term: Term, draft: Draft | None) -> Iterator[tuple[int, str]]:
        kind, listing = self._driven.kinds[term.name], self.listings[term.name].entries
        due, rows, last = self._timetable.due(draft) if draft else {}, list[Row](), None
        width, multiplier = len(self._model.cells.id_columns), _multiplier(draft)
        new = len(STRESSES[kind].columns)  # the columns after these stay the user's
        zeros = [0.0] * len(draft.auxiliary if draft else ())
        for period, table in self._tables(term):
            own, strength, known = listing[period], table[strength_of(kind)], self._known(draft, table)
            if period in due and draft:
                rows = _rows(due[period][-1], width, known + len(zeros))
            kept = ~np.isnan(strength)
            wanted = kept & ((strength != 0) | self._template | (kind == "chd6"))
            wanted[own] = False
            entries = np.append(own[kept[own]], further := np.flatnonzero(wanted))
            now = entries.tobytes(), b"" if self._template else table[:, entries].tobytes()
            listing[period] = listing[period - 1] if last and now[0] == last[0] else entries
            if period in due or now != last:
                values = table.T.tolist()
                lines = [
                    [*row[:width], *values[entry][:new], *row[width + new :]]
                    for entry, row in zip(own.tolist(), rows, strict=True)
                    if kept[entry]
                ]
                for entry, cell in zip(further.tolist(), self._ids(term.cells[further]), strict=True):
                    lines.append([*cell, *values[entry][:known], *zeros])
                for line in lines if multiplier is not None else ():
                    line[width + known + (multiplier or 0)] = 1.0  # the values hold it already
                yield period, as_lines(lines)
            last = now

    @staticmethod
    def _known(draft: Draft | None, table: Floats) -> int:
        """How many columns come before the user's auxiliary ones."""
        return len(table) - bool(draft and draft.option("auxdepthname"))

    def _ids(self, cells: Indices) -> list[list[int]]:
        places = np.unravel_index(self._mesh.position[cells], self._mesh.shape)
        return (np.column_stack(places[-len(self._model.cells.id_columns) :]) + 1).tolist()

    def _array_periods(self, draft: Draft, term: Term, places: Indices) -> Iterator[tuple[int, str]]:
        plan, main, due = self._mesh.shape[1:], STRESSES[draft.kind].strength, self._timetable.due(draft)
        multiplier = "".join((draft.option("auxmultname") or [])[1:2]).lower()
        arrays, written = dict[str, str](), dict[str, str]()
        passing, layers = {*draft.auxiliary, main}, f"i{draft.kind[:-1]}"
        if "REWET" in self._model.blockers.features:  # so that the flux does not stick in the cells below
            arrays[layers] = as_array(layers, np.ones(1, int))
            passing.add(layers)
        for period, table in self._tables(term):
            arrays = arrays_in_force(draft, arrays, due.get(period, ()))
            values = np.bincount(places, table[strength_of(draft.kind)], prod(plan)) * (not self._template)
            now = arrays | {main: as_array(main, values.reshape(plan))}
            now |= {multiplier: as_array(multiplier, np.ones(1))} if multiplier else {}
            if now != written:
                needed = (key for key, text in now.items() if text != written.get(key) or is_series(text))
                keys = {*needed, *passing}
                yield period, "".join(text for key, text in now.items() if key in keys)
            written = now


def _multiplier(draft: Draft | None) -> int | None:
    """Which of the auxiliary variables AUXMULTNAME names."""
    return draft.auxiliary.index(row[1].lower()) if draft and (row := draft.option("auxmultname")) else None


def _rows(block: Block, integers: int, reals: int) -> list[Row]:
    if not block.binary:
        return rows_of(content(block))
    values = read_records(block, ["CELLID"] * integers, ["VALUE"] * reals).values.tolist()
    return [[*(f"{each:.0f}" for each in row[:integers]), *map(str, row[integers:])] for row in values]
