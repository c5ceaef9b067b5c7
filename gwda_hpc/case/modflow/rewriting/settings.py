"""Puts a member's values into the user's SFR, MAW, LAK and UZF, whose settings hold until a line changes them."""

from collections.abc import Iterator

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow import multi_aquifer_wells, streams
from gwda_hpc.case.modflow.rewriting.draft import Draft, Row, as_lines
from gwda_hpc.case.modflow.rewriting.driven import setting
from gwda_hpc.case.modflow.rewriting.timetable import Timetable, settings_in_force
from gwda_hpc.case.modflow.syntax.numbers import number
from gwda_hpc.flow.boundaries.borrowed import Lakes, UnsaturatedZone
from gwda_hpc.flow.boundaries.coupled import ACTIVE, CoupledBoundary
from gwda_hpc.flow.boundaries.multi_aquifer_wells import MultiAquiferWells
from gwda_hpc.flow.boundaries.streams import Streams

# The fields that a line in a PERIOD block sets, each with its keyword.
KEYWORDS = {"inflow": "inflow", "stage": "stage", "rate": "rate", "status": "status"}


class SettingsWriter:
    """Writes one package. `member` has the member's values, and `width` is the number of words in a cell's id.

    In a `template` the values are set later, in memory, so only a status is written for each period.
    """

    def __init__(
        self, draft: Draft, member: CoupledBoundary, timetable: Timetable, width: int, template: bool
    ) -> None:
        self._draft, self._member, self._timetable = draft, member, timetable
        self._width, self._template = width, template

    def write(self, fields: set[str], levels: Floats | None = None) -> None:
        """Replace these fields, and the wells' first `levels` if they are given."""
        member, keywords = self._member, {key: KEYWORDS[key] for key in sorted(fields & KEYWORDS.keys())}
        if isinstance(member, Streams) and "leakance" in fields:
            self._write_beds()
            keywords["leakance"] = "bedk"
        elif isinstance(member, Lakes) and "leakance" in fields:
            self._write_lakebeds()
        elif isinstance(member, MultiAquiferWells):
            self._write_wells(member, "conductance" in fields, levels)
        if isinstance(member, UnsaturatedZone):
            self._draft.replace_periods(dict(self._infiltration()))
        elif keywords:
            self._draft.replace_periods(dict(self._periods(keywords)))
        else:
            self._timetable.retime(self._draft, ())

    def _values(self, field: str, period: int = 0) -> Floats:
        first = 0 if self._template and field != "status" else self._timetable.firsts[period]
        return setting(self._member, field, self._timetable.steps[first])

    def _users_rows(self) -> Iterator[tuple[int, list[Row]]]:
        due = self._timetable.due(self._draft)
        for period in range(len(self._timetable.firsts)):
            yield period, settings_in_force(self._draft, due.get(period, ()))

    def _periods(self, keywords: dict[str, str]) -> Iterator[tuple[int, str]]:
        statuses = streams.STATUS if isinstance(self._member, Streams) else multi_aquifer_wells.STATUS
        words = {float(code): word.upper() for word, code in statuses.items()}
        # What holds before any line sets it.
        last = {"inflow": 0.0, "rate": 0.0, "status": ACTIVE, "stage": getattr(self._member, "top", np.nan)}
        last |= {"leakance": self._values("leakance")} if "leakance" in keywords else {}
        for period, rows in self._users_rows():
            rows = [row for row in rows if row[1].lower() not in keywords.values()]
            for field, keyword in keywords.items():
                values = self._values(field, period)
                for item in np.flatnonzero(values != last[field]):
                    value = words[values[item]] if field == "status" else str(values[item])
                    rows.append([str(item + 1), keyword.upper(), value])
                last[field] = values
            if rows:
                yield period, as_lines(rows)

    def _infiltration(self) -> Iterator[tuple[int, str]]:
        """A line of UZF sets all of a column's values, so the user's last one is repeated with each change."""
        lines, last = dict[int, Row](), np.zeros(1)
        unset = ["0.0"] * (6 + len(self._draft.auxiliary))
        for period, rows in self._users_rows():
            values, given = self._values("infiltration", period), {_number(row): row[2:] for row in rows}
            lines |= given
            if columns := sorted({*given, *np.flatnonzero(values != last).tolist()}):
                yield period, as_lines([n + 1, float(values[n]), *lines.get(n, unset)] for n in columns)
            last = values

    def _write_beds(self) -> None:
        rows, values = self._draft.rows("packagedata"), self._values("leakance")
        for row in rows:
            row[6 + (1 if row[1].lower() == "none" else self._width)] = str(values[_number(row)])
        self._draft.replace("packagedata", as_lines(rows))

    def _connections(self) -> Iterator[tuple[int, Row]]:
        """The rows of CONNECTIONDATA after their entries. The changes that the caller makes to them are written."""
        rows, member = self._draft.rows("connectiondata"), self._member
        for row in rows:
            yield int(np.searchsorted(member.item_of, _number(row))) + _number(row[1:]), row
        self._draft.replace("connectiondata", as_lines(rows))

    def _write_lakebeds(self) -> None:
        values = self._values("leakance")
        for entry, row in self._connections():
            if not np.isnan(values[entry]):
                row[3 + self._width] = str(values[entry])

    def _write_wells(self, wells: MultiAquiferWells, conductance: bool, levels: Floats | None) -> None:
        """MEAN keeps its screens, and takes the conductance in its skin. The other equations become SPECIFIED."""
        rows = {_number(row): row for row in self._draft.rows("packagedata")}
        for well, row in rows.items():
            if levels is not None:
                row[3] = str(max(levels[well], _real(row[2])))
            if conductance and row[4].lower() != "mean":
                row[4] = "SPECIFIED"
        if conductance or levels is not None:
            self._draft.replace("packagedata", as_lines(rows.values()))
        values, at = self._values("conductance"), 4 + self._width
        for entry, row in self._connections() if conductance else ():
            is_mean = rows[_number(row)][4].lower() == "mean"
            by_skin = wells.screens.by_skin[entry] * _real(row[at]) if is_mean else 1
            row[at] = str(values[entry] * by_skin)


def _number(row: Row) -> int:
    """The item that a row begins with, counted from 0."""
    return round(_real(row[0])) - 1


def _real(word: str) -> float:
    """The readers have checked that the word is a number."""
    return number(word) or 0.0
