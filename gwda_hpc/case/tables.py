"""Tables as users save them: finds columns by their role, and reads them as numbers or times."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.delimited import GAPS, read_delimited
from gwda_hpc.case.forms import TableFile, TimedFile
from gwda_hpc.case.units import METRES, Clock, time_unit
from gwda_hpc.errors import InputError, suggest

HEADINGS = {
    "site": ["site", "name", "well", "piezometer", "station", "oseries", "id"],
    "time": ["datetime", "timestamp", "date", "time", "t"],
    "x": ["x", "easting"],
    "y": ["y", "northing"],
    "z": ["z"],
    "layer": ["layer"],
    "error": ["error"],
    "value": ["value", "head", "level", "drawdown", "rate"],
}
# "time_s", "Time (min)", "head [m]"
WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[]\s*(.*?)\s*[)\]]|_([a-z]+))")


class Table:
    def __init__(self, path: Path, spec: TableFile, roles: Sequence[str]) -> None:
        """`roles` are those that `spec.columns` may assign."""
        self.path, self._spec = path, spec
        parsed = read_delimited(path)
        self.heading, self.lines = parsed.heading, parsed.lines
        self._rows, self._delimiter = parsed.rows, parsed.delimiter
        self.width = len(self._rows[0])
        for role in spec.columns:
            if role not in roles:
                raise InputError(f"columns.{role}: unknown key; {suggest(role, roles)}")

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def find(self, role: str, *other_names: str) -> int | None:
        chosen = self._spec.columns.get(role)
        if isinstance(chosen, int):
            if chosen > self.width:
                raise InputError(
                    f"{self.path} has {self.width} columns, so columns.{role} cannot be {chosen}"
                )
            return chosen - 1
        for name in [chosen] if chosen else [*other_names, *HEADINGS[role]]:
            if (column := self.named(name)) is not None:
                return column
        if chosen:
            raise InputError(f"{self.path} has no column '{chosen}'; {suggest(chosen, self.heading)}")
        return None

    def require(self, role: str, *other_names: str) -> int:
        if (column := self.find(role, *other_names)) is None:
            raise InputError(
                f"{self.path}: no column for '{role}' among "
                f"{', '.join(self.heading) or 'its unnamed columns'}; "
                f'name or number it: {{ file = "{self._spec.file}", columns = {{ {role} = ... }} }}'
            )
        return column

    def named(self, name: str) -> int | None:
        """The column with this heading, whatever its letter case and unit."""
        for headings in (
            [text.lower() for text in self.heading],
            [self.label(i)[0] for i in range(self.width)],
        ):
            if headings.count(name.lower()) > 1:
                raise InputError(f"{self.path} has more than one column '{name}'; choose one with 'columns'")
            if name.lower() in headings:
                return headings.index(name.lower())
        return None

    def label(self, column: int) -> tuple[str, str | None]:
        """A heading in lower case, and the unit that it states."""
        text = self.heading[column].lower() if self.heading else ""
        match = WITH_UNIT.fullmatch(text)
        if match and (match[2] or match[3] in METRES or time_unit(match[3] or "")):
            return match[1], match[2] or match[3]
        return text, None

    def value_column(self, taken: Sequence[int | None], *names: str) -> int:
        """The only column left, or else the one named as a value."""
        left = [column for column in range(self.width) if column not in taken]
        return (
            left[0] if len(left) == 1 and "value" not in self._spec.columns else self.require("value", *names)
        )

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def numbers(self, column: int, gaps: bool = False) -> Floats:
        """NaN for a gap, where gaps are allowed."""
        texts = self._with_decimal_points(self.texts(column))
        values = np.empty(len(texts))
        for row, text in enumerate(texts):
            try:
                values[row] = np.nan if text.lower() in GAPS else float(text.replace("\N{MINUS SIGN}", "-"))
            except ValueError:
                values[row] = np.inf
        values[np.isin(values, self._spec.missing)] = np.nan
        for row in np.flatnonzero(np.isinf(values) if gaps else ~np.isfinite(values))[:1]:
            where = f"'{self.heading[column]}'" if self.heading else column + 1
            raise self.error(int(row), f"'{self._rows[row][column]}' in column {where} is not a number")
        return values

    def lengths(self, column: int, unit: str, gaps: bool = False) -> Floats:
        """Converted to `unit` from the one in the heading."""
        stated = self.label(column)[1] or unit
        return self.numbers(column, gaps) * (METRES.get(stated, METRES[unit]) / METRES[unit])

    def _with_decimal_points(self, texts: list[str]) -> list[str]:
        decimal = self._spec.decimal or self._decimal_mark(texts)
        grouping = "." if decimal == "," else ","
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{decimal}\d*)?")
        # A grouping mark out of place is left to fail as a number.
        cleaned = (text.replace(grouping, "" if grouped.fullmatch(text) else "?") for text in texts)
        return [text.replace(decimal, ".") for text in cleaned]

    def _decimal_mark(self, texts: list[str]) -> str:
        with_comma = [row for row, text in enumerate(texts) if "," in text]
        if not with_comma:
            return "."
        if any(not re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", texts[row]) for row in with_comma):
            return ","
        if any("." in text for text in texts):
            return "."
        if self._delimiter == ";":
            return ","
        raise self.error(
            with_comma[0],
            f'the comma in {texts[with_comma[0]]} may mark decimals or thousands; set decimal = "," or "."',
        )


class TimedTable(Table):
    """A table whose rows have times."""

    def __init__(self, path: Path, spec: TimedFile, roles: Sequence[str]) -> None:
        super().__init__(path, spec, ["time", *roles])
        self._time_unit, self._date_format = spec.time_unit, spec.date_format

    def time_columns(self) -> list[int]:
        """The named one or else the first; or two, where date and time of day stand apart."""
        day, hour = self.named("date"), self.named("time")
        if "time" not in self._spec.columns and day is not None and hour is not None:
            if ":" in self.texts(hour)[0]:
                return [day, hour]
            raise InputError(
                f"{self.path} has both 'date' and 'time'; choose one with columns = {{ time = ... }}"
            )
        return [self.find("time") or 0]

    def times(self, clock: Clock) -> Floats:
        columns = self.time_columns()
        texts = [" ".join(parts) for parts in zip(*map(self.texts, columns), strict=True)]
        if self._date_format or re.search(
            r"\d[-/:]\d|\d\.\d+\.\d|\d[- ][A-Za-z]{3}|^[A-Za-z]{3,}\.? \d", texts[0]
        ):
            from gwda_hpc.case.dates import parse_dates  # imports pandas

            if self._time_unit:
                raise InputError(f"{self.path} has dates, so 'time_unit' has no effect; remove it")
            return parse_dates(texts, self._date_format, clock, self.error)

        stated = time_unit(self.label(columns[0])[1] or "")
        if stated and self._time_unit and stated != self._time_unit:
            raise InputError(f"{self.path}: its heading says {stated}, but time_unit is {self._time_unit}")
        return self.numbers(columns[0]) * clock.factor(self._time_unit or stated)
