"""A sheet of an xlsx file, as the text that it would be saved as."""

import csv
import io
import warnings
from datetime import date, datetime, time
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from gwda_hpc.errors import InputError, suggest
from gwda_hpc.formats.text import MOST_BYTES, read_bytes

SUFFIXES = (".xlsx", ".xlsm")


def sheet_as_text(path: Path, sheet: str | None) -> str:
    """Read a sheet as text: one line for each row, with tabs between the cells."""
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    try:
        with ZipFile(content) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
                raise InputError(
                    f"{path} unpacks to more than {MOST_BYTES >> 20} MB; split it, or save it as CSV"
                )
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl lacks
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            filled = [
                each.title
                for each in book.worksheets
                if any(any(row) for row in each.iter_rows(max_row=200, values_only=True))
            ]
            if (name := sheet or (filled[0] if len(filled) == 1 else "")) not in book.sheetnames:
                raise InputError(f"{path}: say which 'sheet' to read; {suggest(name, filled)}")
            book[name].reset_dimensions()
            rows = [[_text(value) for value in row] for row in book[name].iter_rows(values_only=True)]
            book.close()
    except (BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        raise InputError(f"{path} is not an xlsx file: {error}") from None
    width, text = max(map(len, rows), default=0), io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        row + [""] * (width - len(row)) for row in rows
    )
    return text.getvalue()


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())
