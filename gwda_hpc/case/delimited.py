"""Splits a text file into a heading and rows of cells, keeping the line numbers for messages."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from gwda_hpc.case.text import read_text
from gwda_hpc.errors import InputError

# Semicolons and tabs come first, since their files may hold decimal commas. A space means any blanks.
DELIMITERS = ";\t|, "
GAPS = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-"])
# A number, a date or a time of day: what a heading is not.
VALUE = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[-+\d.,:/ eETZ]*")


@dataclass(frozen=True)
class Delimited:
    heading: list[str]  # empty where the file has none
    rows: list[list[str]]
    lines: list[int]
    delimiter: str


def read_delimited(path: Path) -> Delimited:
    numbered = [(n, line) for n, line in enumerate(read_text(path).split("\n"), 1) if line.strip(' \t;,|"')]
    comments = {n: line for n, line in numbered if line.lstrip().startswith("#")}
    content = [(n, line) for n, line in numbered if n not in comments and not line.lower().startswith("sep=")]
    delimiter = _delimiter([line for _, line in content])
    lines = [n for n, _ in content]
    try:
        rows = [_split(line, delimiter) for _, line in content]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from None
    if not any(VALUE.fullmatch(cell) for row in rows for cell in row):
        raise InputError(f"{path} holds no rows of numbers")

    width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
    first = _first_data_row(rows, width)
    heading = rows[first - 1] if first and sum(map(bool, rows[first - 1])) >= min(width, 2) else []
    if not heading and (above := [line for n, line in comments.items() if n < lines[first]]):
        candidates = (_split(above[-1].lstrip("# \t"), each) for each in DELIMITERS)
        heading = next((cells for cells in candidates if len(cells) == width), [])
    if delimiter == " " and len(heading) != width:
        heading = _rejoin_units(heading)
    rows, lines = rows[first:], lines[first:]

    width = len(heading) or width
    for line, row in zip(lines, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise InputError(f"{path}, line {line}: {len(row)} columns where the table has {width}")
    # Spreadsheets pad with columns that are wholly empty.
    kept = [i for i in range(width) if (heading and heading[i]) or any(row[i] for row in rows)]
    if any(len(row) != len(kept) for row in rows):
        rows = [[row[i] for i in kept] for row in rows]
    return Delimited([heading[i] for i in kept] if heading else [], rows, lines, delimiter)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    quoted = '"' in line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if quoted else None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _delimiter(lines: list[str]) -> str:
    """The first that most of the last lines have; titles are at the top."""
    sample = [line.strip(" ") for line in lines[-50:]]
    for delimiter in DELIMITERS:
        # In "0,5 1,25" the commas are decimal.
        if delimiter == "," and all(re.fullmatch(r"(\S+\s+)+[-+]?\d+,\d+", line) for line in sample[-5:]):
            if not any(re.search(r",\s|[:.].*,|[^\d\s],", line) for line in sample[-5:]):
                continue
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            return delimiter
    return " "


def _first_data_row(rows: list[list[str]], width: int) -> int:
    """Past the titles and the heading. Sites in a heading may be numbers, but a time column is a word."""
    for index, row in enumerate(rows):
        if len(row) >= width and _is_data(row, rows[index + 1 : index + 2]):
            return index
    return 0


def _is_data(row: list[str], following: list[list[str]]) -> bool:
    values = [bool(VALUE.fullmatch(cell)) for cell in row]
    heads_values = any(
        not is_value and cell.lower() not in GAPS and VALUE.fullmatch(below)
        for other in following
        for cell, is_value, below in zip(row[:1], values, other, strict=False)
    )
    return any(values) and not heads_values


def _rejoin_units(heading: list[str]) -> list[str]:
    """Where blanks divide, "time (min)" has come apart."""
    return re.split(r" (?![(\[])", " ".join(heading)) if heading else []
