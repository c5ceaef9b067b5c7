"""Splits a text file into a heading and rows of cells, keeping the line numbers for messages."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from gwda_hpc.errors import InputError
from gwda_hpc.formats.headings import HEADINGS
from gwda_hpc.formats.options import TableFile
from gwda_hpc.formats.reading_once import once
from gwda_hpc.formats.spreadsheet import SUFFIXES, sheet_as_text
from gwda_hpc.formats.text import read_text, require_size

# Semicolons and tabs come first, since their files may hold decimal commas. A space means any blanks.
DELIMITERS = ";\t|, "
BLANKS_AND_DECIMAL_COMMAS = re.compile(r"(([^\s,]+|[-+]?\d+,\d+)\s+)+[-+]?\d+(,\d+)?")  # 0,5 1,25
GAPS = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-"])
# A number, a date or a time of day.
VALUE = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[-+\d.,:/ eETZ]*")
DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d\d?[- ][A-Za-z]{3,}[- ]\d\d|[A-Za-z]{3,}\.? \d\d?,? \d{4}"
)
COLUMN_FORMAT = re.compile(r"\d+[sdn]")  # the line under the heading of a USGS table
# Titles can look like headings; a row with one of these words is the heading.
TIME_WORD, HEADING_WORD = (
    re.compile(rf"({'|'.join(word for role in roles for word in HEADINGS[role])})(\s*[(\[].*|_\w+)?", re.I)
    for roles in (["time"], ["time", "site", "x", "y"])
)
TITLE_ROWS = 500

Row = list[str]


@dataclass(frozen=True)
class Delimited:
    """A table's heading and its rows of text, with each row's line number."""

    heading: Row  # empty where the file has none
    rows: list[Row]
    lines: list[int]
    delimiter: str


def split_matrix(path: Path, text: str, width: int) -> Delimited:
    """Split a matrix of numbers and gaps. A whole row or column of gaps counts; only rows with words can be titles."""
    rows, lines, delimiter, _ = _split_rows(path, text, blank=" \t")
    entries = (sum(cell.lower() in GAPS or bool(VALUE.fullmatch(cell)) for cell in row) for row in rows)
    first = next((index for index, count in enumerate(entries) if count >= width), 0)
    rows, lines = rows[first:], lines[first:]
    rows = [row if any(row[width:]) else row[:width] for row in rows]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {line}: {len(row)} columns where the first row has {len(rows[0])}"
            )
    return Delimited([], rows, lines, delimiter)


def read_delimited(path: Path, spec: TableFile) -> Delimited:
    """Read a text table or a spreadsheet into its heading and rows."""
    require_size(path)
    if path.suffix.lower() in SUFFIXES:
        if spec.encoding:
            raise InputError(f"{path} is a spreadsheet, so 'encoding' has no effect")
        return _parse(
            path, once(lambda: sheet_as_text(path, spec.sheet), "sheet", path, spec.sheet), spec.heading_line
        )
    if spec.sheet:
        raise InputError(f"{path} is not xlsx, so 'sheet' has no effect")
    return _parse(path, read_text(path, spec.encoding), spec.heading_line)


@lru_cache(maxsize=8)  # many boundaries often share one table
def _parse(path: Path, text: str, heading_line: int | None) -> Delimited:
    if heading_line:
        *above, rest = text.split("\n", heading_line - 1)
        text = "\n" * len(above) + rest.lstrip("# ")
    rows, lines, delimiter, comments = _split_rows(path, text, blank=' \t;,|"')
    # A footer has words only, and fewer cells than the table.
    while len(rows) > 2 and not re.search(r"\d", "".join(rows[-1])) and sum(map(bool, rows[-1])) == 1:
        rows, lines = rows[:-1], lines[:-1]
    width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
    heading, first = (
        (rows[0], 1) if heading_line else _heading_above_dates(rows) or _find_heading(rows, width)
    )
    first += bool(heading and rows[first + 1 :] and all(map(COLUMN_FORMAT.fullmatch, rows[first])))
    if not (rows := rows[first:]):
        raise InputError(f"{path} holds no rows below its heading")
    lines = lines[first:]
    if not heading and (above := [line for number, line in comments.items() if number < lines[0]]):
        candidates = (_split(above[-1].lstrip("# \t"), each) for each in DELIMITERS)
        heading = next((cells for cells in candidates if len(cells) == width), [])

    width = len(heading) or width
    needed = max((column + 1 for column, cell in enumerate(heading) if cell), default=width)
    for line, row in zip(lines, rows, strict=True):
        if len(row) < needed or any(row[width:]):
            raise InputError(f"{path}, line {line}: {len(row)} columns where the table has {width}")
    # Spreadsheets pad with columns that are wholly empty.
    rows = [row + [""] * (width - len(row)) for row in rows]
    kept = [i for i in range(width) if (heading and heading[i]) or any(row[i] for row in rows)]
    if any(len(row) != len(kept) for row in rows):
        rows = [[row[i] for i in kept] for row in rows]
    return Delimited([heading[i] for i in kept] if heading else [], rows, lines, delimiter)


def _split_rows(path: Path, text: str, blank: str) -> tuple[list[Row], list[int], str, dict[int, str]]:
    """The rows, their line numbers, the delimiter, and the comments by line. Lines of `blank` are skipped."""
    text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    filled = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip().strip(blank)}
    comments = {number: line for number, line in filled.items() if line.lstrip(' \t"').startswith("#")}
    lines = [n for n, line in filled.items() if n not in comments and not line.lower().startswith("sep=")]
    delimiter = _delimiter([filled[number] for number in lines])
    try:
        rows = [_split(filled[number], delimiter) for number in lines]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from None
    if not any(VALUE.fullmatch(cell) for row in rows for cell in row):
        raise InputError(f"{path} holds no rows of numbers")
    return rows, lines, delimiter, comments


def _split(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        line = " ".join(line.split())
        if '"' not in line:
            return re.split(r" (?![(\[])", line)  # "time (min)" is one cell
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _delimiter(lines: list[str]) -> str:
    """The first that most of the last lines have; titles are at the top."""
    sample = [line.strip(" ") for line in lines[-50:]]
    with_commas = [line for line in lines[:1] + sample if "," in line]
    commas_are_decimal = all(BLANKS_AND_DECIMAL_COMMAS.fullmatch(line.strip()) for line in with_commas)
    for delimiter in DELIMITERS.replace(",", "") if commas_are_decimal else DELIMITERS:
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            return delimiter
    return " "


def _heading_above_dates(rows: list[Row]) -> tuple[Row, int] | None:
    """Agencies put blocks of numbers above a series. The series begins where its column of dates does."""
    column = next((index for index, cell in enumerate(rows[-1]) if DATE.match(cell)), None)
    if column is None or len(rows[-1]) < 2:
        return None
    first = next(
        index
        for index, row in enumerate(rows)
        if index + 1 == len(rows)
        or (DATE.match("".join(row[column : column + 1])) and sum(map(bool, map(VALUE.fullmatch, row))) > 1)
    )
    # Without the empty cells at the end, of which the heading may have fewer.
    width = max(index + 1 for row in rows[first : first + 50] for index, cell in enumerate(row) if cell)
    for index in reversed(range(first)):
        if (
            not all(map(COLUMN_FORMAT.fullmatch, rows[index]))
            and _is_heading(rows[index], width)
            and not DATE.match("".join(rows[index][column : column + 1]))
        ):
            return (rows[index], index + 1) if len(rows[index]) >= width and rows[index][column] else None
    return None


def _find_heading(rows: list[Row], width: int) -> tuple[Row, int]:
    """The heading, if any, and where the data begin. A spoilt first row stays among them, to be refused."""
    first = _first_sound_row(rows, width)
    headings = [index for index, row in enumerate(rows[:first]) if _is_heading(row, width)]
    # Of equals the first, so that a heading repeated among the data hides nothing above it.
    surest = max(headings, key=lambda index: _heading_words(rows[index]), default=None)
    if surest is not None and _heading_words(rows[surest]):
        return rows[surest], surest + 1
    if wide_enough := [index for index in headings if len(rows[index]) >= width]:
        return rows[wide_enough[-1]], wide_enough[-1] + 1
    while first and VALUE.match(rows[first - 1][0]):
        first -= 1
    return [], first


def _first_sound_row(rows: list[Row], width: int) -> int:
    """A title may hold a number too. It is passed over only where a sure heading follows."""
    top = enumerate(rows[:TITLE_ROWS])
    sound = [index for index, row in top if len(row) >= width and _is_data(row)] or [0]
    run = next((index for index in sound if index + 1 in sound or index + 1 == len(rows)), sound[0])
    return run if run and _heading_words(rows[run - 1]) else sound[0]


def _heading_words(row: Row) -> int:
    return sum(bool(HEADING_WORD.fullmatch(cell)) for cell in row)


def _is_data(row: Row) -> bool:
    return any(map(VALUE.fullmatch, row)) and not _is_heading(row, len(row))


def _is_heading(row: Row, width: int) -> bool:
    if any(map(VALUE.fullmatch, row)):
        # Sites may be named by numbers. A title such as "Date, 2024-01-31" has a date instead.
        return bool(TIME_WORD.fullmatch(row[0])) and not any(
            re.match(r"\d+[-./]\d+[-./]\d", cell) for cell in row
        )
    return sum(map(bool, row)) >= min(width, 2)
