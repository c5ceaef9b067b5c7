"""Lists: blocks with a record on each line, or in a binary file."""

import io
import sys
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.case.modflow.syntax.lines import COMMENT_MARKS, Line, decode, split
from gwda_hpc.case.modflow.syntax.numbers import in_bulk, is_whole, number, plain
from gwda_hpc.errors import InputError


@dataclass(frozen=True, eq=False)
class Records:
    """The leading numbers of a list's records. Whatever follows them is not read."""

    block: Block
    values: Floats  # (records, columns); zero where a name stands
    names: dict[int, dict[str, list[int]]]  # by column: the records that hold each name, in lower case

    def __len__(self) -> int:
        return len(self.values)

    def error(self, record: int, message: str) -> InputError:
        return record_error(self.block, record, message)

    def require(self, holds: Mask, message: str) -> None:
        """Refuse the first record of which something is not true."""
        if not holds.all():
            raise self.error(int(holds.argmin()), message)


def record_error(block: Block, record: int, message: str) -> InputError:
    """An input error that names the line of a record, or its number in a binary file."""
    if line := block.binary:
        return InputError(f"{line.path(1)}, record {record + 1}: {message}")
    return _line_of(block, record).error(message)


def read_records(
    block: Block,
    integers: Sequence[str],
    reals: Sequence[str],
    most: tuple[str, int] | None = None,
    named: Container[str] = (),
) -> Records:
    """Read a list whose records begin with these integers and reals.

    `most` is the dimension that bounds its length, with its value. The columns in `named` may hold names.
    """
    columns, (dimension, limit) = [*integers, *reals], most or ("", sys.maxsize)
    if line := block.binary:
        records = Records(block, _from_binary(line, len(integers), len(reals), limit), {})
    else:
        data = b"".join(text.take() for text in block.texts())
        values = _in_bulk(plain(data), len(columns))
        records = _word_by_word(block, data, columns, named) if values is None else Records(block, values, {})
    if len(records) > limit:
        raise records.error(limit, f"the list has {len(records)} records, but {dimension} is {limit}")
    whole, finite = is_whole(records.values[:, : len(integers)]), np.isfinite(records.values)
    for valid, kind in (finite, "a number"), (whole, "an integer"):
        if not valid.all():
            record, column = np.argwhere(~valid)[0]
            raise records.error(
                record, f"{columns[column]} is {records.values[record, column]:g}, not {kind}"
            )
    return records


def read_last_words(block: Block, width: int) -> list[str]:
    """The word after the first `width` of each record, in lower case, or empty text. A binary list has none."""
    texts = (
        decode(text.file.data[text.start : text.stop]) for text in ([] if block.binary else block.texts())
    )
    rows = (words for text in texts for words in map(split, text.lower().split("\n")) if words)
    last = ("".join(words[width : width + 1]) for words in rows if not words[0].startswith(COMMENT_MARKS))
    return ["" if word.startswith(COMMENT_MARKS) else word for word in last]


def read_counted(block: Block, leading: Sequence[str]) -> tuple[Floats, Indices]:
    """Read a list whose records end in a count and that many integers, as CELL2D's do.

    Returns the columns `leading`, of which the count is the last, and all records' integers in one array.
    """
    width = len(leading)
    if line := block.binary:
        raise line.error(f"a binary {block.name.upper()} block is not supported")
    data = plain(b"".join(text.take() for text in block.texts()))
    if (values := in_bulk(data)) is not None and np.isfinite(values).all():
        lengths = _words_in_lines(data)
        starts = np.cumsum(lengths) - lengths
        if (lengths >= width).all() and (values[starts + width - 1] == lengths - width).all():
            heads = starts[:, None] + np.arange(width)
            if is_whole(tails := np.delete(values, heads.ravel())).all():
                return values[heads], tails.astype(int)
    rows, integers = [], []
    for line in block.lines():
        count = line.integer(width - 1, leading[-1])
        rows.append([line.real(index, name) for index, name in enumerate(leading)])
        integers += [line.integer(width + index, f"entry {index + 1} of {count}") for index in range(count)]
    return np.array(rows).reshape(-1, width), np.array(integers, int)


def _words_in_lines(data: bytes) -> Indices:
    """How many words each line has that has any."""
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((codes[:-1] > ord(" ")) & (codes[1:] <= ord(" ")))
    counts = np.diff(np.searchsorted(ends, np.flatnonzero(codes == ord("\n"))), prepend=0)
    return counts[counts > 0]


def _from_binary(line: Line, integers: int, reals: int, most: int) -> Floats:
    record = np.dtype([("integers", "<i4", (integers,)), ("reals", "<f8", (reals,))])
    count, rest = divmod(len(data := line.open_binary(1)), record.itemsize)
    if rest and count < most:
        raise line.error(
            f"{line.path(1)} has {len(data)} bytes, which are no whole number of records "
            f"of {integers} integers and {reals} reals in double precision"
        )
    found = np.frombuffer(data, record, min(count, most))  # MODFLOW reads no further
    return np.column_stack([found["integers"], found["reals"]])


def _in_bulk(data: bytes, width: int) -> Floats | None:
    if not data or data.isspace():
        return np.empty((0, width))
    try:
        return np.loadtxt(io.BytesIO(data), comments=None, usecols=range(width), ndmin=2, encoding="latin1")
    except ValueError:
        return None


def _word_by_word(block: Block, data: bytes, columns: list[str], named: Container[str]) -> Records:
    rows = [words for words in map(split, decode(data).split("\n")) if words]
    rows = [words for words in rows if not words[0].startswith(COMMENT_MARKS)]
    for record, words in enumerate(rows):
        if words[0].lower() == "open/close":
            raise record_error(block, record, "OPEN/CLOSE can only be the first line of a block")
        if len(words) < len(columns):
            raise record_error(
                block,
                record,
                f"{columns[len(words)]} is missing after '{words[-1]}'; give {' '.join(columns)}",
            )
    records, value_of = Records(block, np.zeros((len(rows), len(columns))), {}), cache(number)
    for column, title in enumerate(columns):
        values = [value_of(words[column]) for words in rows]
        for record in [record for record, value in enumerate(values) if value is None]:
            if title not in named:
                raise records.error(record, f"{title} is '{rows[record][column]}', which is not a number")
            records.names.setdefault(column, {}).setdefault(rows[record][column].lower(), []).append(record)
            values[record] = 0
        records.values[:, column] = values
    return records


def _line_of(block: Block, record: int) -> Line:
    return next(islice(block.lines(), record, None))
