"""Tables as users save them: finds columns by their role, and reads them as numbers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError, note, suggest, warn
from gwda_hpc.formats.delimited import GAPS, VALUE, Delimited, read_delimited
from gwda_hpc.formats.headings import CODES, HEADINGS
from gwda_hpc.formats.options import TableFile
from gwda_hpc.formats.units import METRES, SPELT_OUT, conversion, time_unit

DELIMITER_NAMES = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "blanks"}
USUAL_GAP_CODES = (-999, -9999, -99999)
# "time_s", "Time (min)", "head [m]"
WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[]\s*([^(\[]*?)\s*[)\]]|_([a-z]+))")

WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")


class Table:
    """A table read from a file, whose columns are found by their role. Its errors name the file and the line."""

    def __init__(
        self, path: Path, spec: TableFile, roles: Sequence[str], parsed: Delimited | None = None
    ) -> None:
        """`roles` are those that `spec.columns` may assign."""
        self.path, self._spec = path, spec
        parsed = parsed or read_delimited(path, spec)
        self.heading, self.lines = parsed.heading, parsed.lines
        self._rows, self._delimiter = parsed.rows, parsed.delimiter
        self.width = len(self._rows[0])
        self.known_codes: list[float] = []  # for gaps, that a later check removes
        if roles:
            note(
                path,
                f"{len(self._rows)} rows from line {self.lines[0]}, parted by {DELIMITER_NAMES[self._delimiter]}",
            )
        for role in spec.columns:
            if role not in roles:
                raise InputError(f"columns.{role}: unknown key; {suggest(role, roles)}")

    def place(self, row: int) -> str:
        """The file and line of a row, for messages."""
        return f"{self.path}, line {self.lines[row]}"

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.place(row)}: {problem}")

    def find(self, role: str, *other_names: str) -> int | None:
        """The column for a role: the one that the case chooses, or else the first with a known heading, or None."""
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
        """The column for a role, as `find` gives it. It is an input error if there is none."""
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
                raise InputError(
                    f"{self.path} has more than one column '{name}'; "
                    f"choose among {', '.join(self.heading)} with 'columns'"
                )
            if name.lower() in headings:
                return headings.index(name.lower())
        return None

    def label(self, column: int) -> tuple[str, str | None]:
        """A heading in lower case, and the unit that it states."""
        text = self.heading[column].lower().translate(WIDE_BRACKETS) if self.heading else ""
        if text in CODES:
            return CODES[text]
        match = WITH_UNIT.fullmatch(text)
        if match and (match[2] or SPELT_OUT.get(match[3], match[3]) in METRES or time_unit(match[3] or "")):
            return match[1], match[2] or match[3]
        return text, None

    def value_column(self, taken: Sequence[int | None], *names: str) -> int:
        """The column of values: the only one that is not `taken`, or else the one named as a value."""
        left = [column for column in range(self.width) if column not in taken]
        column = (
            left[0] if len(left) == 1 and "value" not in self._spec.columns else self.require("value", *names)
        )
        note(self.path, f"values in {self.describe(column)}")
        return column

    def describe(self, column: int) -> str:
        return f"column '{self.heading[column]}'" if self.heading else f"column {column + 1}"

    def row(self, row: int) -> list[str]:
        return self._rows[row]

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def text_columns(self) -> list[int]:
        """The columns in which no row holds a number, a date or a time of day."""
        return [
            column
            for column in range(self.width)
            if not any(VALUE.fullmatch(row[column]) for row in self._rows)
        ]

    def numbers(self, column: int, gaps: bool = False) -> Floats:
        """A column as numbers. A gap is NaN if `gaps` are allowed, and otherwise an input error."""
        gaps_in_words = {code.lower() for code in self._spec.missing if isinstance(code, str)}
        texts = self._with_decimal_points(
            ["" if text.lower() in gaps_in_words else text for text in self.texts(column)]
        )
        values = np.empty(len(texts))
        for row, text in enumerate(texts):
            try:
                values[row] = np.nan if text.lower() in GAPS else float(text.replace("\N{MINUS SIGN}", "-"))
            except ValueError:
                values[row] = np.inf
        is_code = np.isin(values, [code for code in self._spec.missing if not isinstance(code, str)])
        values[is_code] = np.nan
        for row in np.flatnonzero(np.isinf(values) if gaps else ~np.isfinite(values))[:1]:
            where = f"'{self.heading[column]}'" if self.heading else column + 1
            text, problem = self._rows[row][column], "not a number" + "; 'missing' can make it a gap" * gaps
            if is_code[row] or text.lower() in gaps_in_words:
                problem = "listed as 'missing', but this column may have no gaps"
            raise self.error(int(row), f"'{text}' in column {where} is {problem}")
        for row in np.flatnonzero(np.isin(values, np.setdiff1d(USUAL_GAP_CODES, self.known_codes)))[:1]:
            warn(f"{self.place(row)}: {values[row]:g} is read as a value; 'missing' would make it a gap")
        return values

    def quantities(self, column: int, unit: str, gaps: bool = False) -> Floats:
        """A column as numbers, converted to `unit` from the one that the case or the heading states."""
        stated, given = self.label(column)[1], getattr(self._spec, "unit", None)
        factor = conversion((given or stated or unit).lower(), unit)
        if given and (factor is None or conversion(stated or "?", unit) not in (None, factor)):
            raise InputError(
                f"{self.path}: unit = '{given}' does not fit {unit}"
                + f", and the heading's '{stated}'" * bool(stated)
            )
        if factor and factor != 1:
            note(self.path, f"from {given or stated}, times {factor:g}")
        if factor is None:
            warn(
                f"{self.path}: the unit of '{self.heading[column]}' cannot be converted, "
                f"so it is read as {unit}"
            )
        return self.numbers(column, gaps) * (factor or 1)

    def _with_decimal_points(self, texts: list[str]) -> list[str]:
        decimal = self._spec.decimal or self._decimal_mark(texts)
        if decimal == ",":
            note(self.path, "decimal commas")
        elif not any("," in text for text in texts):
            return texts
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
