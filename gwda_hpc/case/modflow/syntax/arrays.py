"""Arrays: CONSTANT, INTERNAL or OPEN/CLOSE, as text or binary, whole or layer by layer."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.case.modflow.syntax.lines import COMMENT_MARKS, Line, Text, decode
from gwda_hpc.case.modflow.syntax.numbers import in_bulk, is_whole, plain, repeated_number
from gwda_hpc.errors import suggest, warn

BINARY_HEADER = 52  # bytes: the step, the period, two times, a label and three sizes

_KEYWORD = re.compile(rb"\n[ \t,]*+(?!(?:nan|inf|infinity)\b)[^-+.\d\s#!/]", re.IGNORECASE)
_GAP = re.compile(rb",\s*,")
_SEPARATOR = re.compile(r"\s*,\s*|\s+")


@dataclass(frozen=True)
class Form:
    """What MODFLOW expects of an array."""

    shape: tuple[int, ...]
    dtype: type = float
    layered: bool = False  # may be given layer by layer
    by_rows: bool = False  # each row starts on a new line, as it always does in a layer


@dataclass(frozen=True, eq=False)
class Array:
    """An array as it was read, with the line that names it."""

    line: Line  # that names it
    values: Floats  # flat; a single value stands for all


class ArrayReader:
    """Reads the arrays of a block, one after the other."""

    def __init__(self, texts: list[Text]) -> None:
        self._left = list(texts)

    def next_line(self) -> Line | None:
        while self._left:
            text = self._left[0]
            if line := next(text.lines(), None):
                self._left[0] = text.between(line.stop, text.stop)
                return line
            del self._left[0]
        return None

    def names(self, known: Mapping[str, Form]) -> Iterator[Line]:
        """The lines that name an array. The caller reads each array before it asks for the next name."""
        while line := self.next_line():
            if line.key in ("constant", "internal", "open/close"):
                raise line.error("an array's name must come first; or LAYERED is missing after the last name")
            if line.key not in known:
                raise line.error(f"there is no array '{line.key}' here; {suggest(line.key, known)}")
            yield line

    def read(self, title: Line, form: Form, name: str = "") -> Floats:
        """Read the array that follows the line `title`."""
        name, size = name or title.key.upper(), prod(form.shape)
        if title.arguments[:1] == ["netcdf"]:
            raise title.error(f"{name} is in a NetCDF file, which is not supported")
        if not (form.layered and title.arguments[:1] == ["layered"]):
            return self._part(title, name, size, form.shape[-1] if form.by_rows else size, form.dtype)
        size //= form.shape[0]
        layers = [
            self._part(title, f"layer {layer + 1} of {name}", size, form.shape[-1], form.dtype)
            for layer in range(form.shape[0])
        ]
        return np.concatenate([np.broadcast_to(values, size) for values in layers])

    def _part(self, title: Line, name: str, size: int, row: int, dtype: type) -> Floats:
        control = self.next_line()
        if not control or control.key not in ("constant", "internal", "open/close"):
            raise (control or title).error(f"{name} needs a line with CONSTANT, INTERNAL or OPEN/CLOSE")
        value_at = control.integer if dtype is int else control.real
        if control.key == "constant":
            return np.array([value_at(1, name)])

        # MODFLOW looks for these words all along the line, even in a comment.
        words, factor = [word.lower() for word in control.words], 1.0
        for index in range(1 if control.key == "internal" else 2, len(words)):
            if words[index] == "factor":
                factor = value_at(index + 1, f"the FACTOR of {name}") or 1  # zero means no factor
        if control.key == "internal":
            values = _from_text(self._up_to_keyword(), control, name, size, row, dtype)
        elif "(binary)" in words[2:]:
            values = _from_binary(control, name, size, dtype)
        else:
            values = _from_text(control.open(1), control, name, size, row, dtype)
        return values if factor == 1 else values * factor

    def _up_to_keyword(self) -> Text:
        text = self._left[0]
        stop = keyword.start if (keyword := next(text.search(_KEYWORD), None)) else text.stop
        self._left[0] = text.between(stop, text.stop)
        return text.between(text.start, stop)


def read_arrays(block: Block, forms: Mapping[str, Form], required: tuple[str, ...]) -> dict[str, Array]:
    """Read a block such as GRIDDATA."""
    reader, found = ArrayReader(block.texts()), dict[str, Array]()
    for line in reader.names(forms):
        if line.key in found:
            raise line.error(
                f"{line.key.upper()} is given twice, first on line {found[line.key].line.number}"
            )
        found[line.key] = Array(line, reader.read(line, forms[line.key]))
    if missing := [name.upper() for name in required if name not in found]:
        raise block.begin.error(f"the block {block.name.upper()} lacks {' and '.join(missing)}")
    return found


def _from_binary(control: Line, name: str, size: int, dtype: type) -> Floats:
    data, stored = control.open_binary(1), np.dtype("<i4" if dtype is int else "<f8")
    if len(data) != (expected := BINARY_HEADER + size * stored.itemsize):
        raise control.error(
            f"{control.path(1)} has {len(data)} bytes, but {name} takes {expected}: "
            f"a header in double precision, and {size} values of {stored.itemsize} bytes"
        )
    return np.frombuffer(data, stored, offset=BINARY_HEADER).astype(dtype)


def _from_text(text: Text, control: Line, name: str, size: int, row: int, dtype: type) -> Floats:
    data = text.take()
    values = None if b"," in data and _GAP.search(data) else in_bulk(plain(data), dtype)
    if values is None or len(values) != size:
        values = _row_by_row(text, control, name, size, row)
    if dtype is int and not (whole := is_whole(values)).all():
        raise control.error(f"{name} holds {values[~whole][0]:g}, which is not an integer")
    return values.astype(dtype, copy=False)


def _row_by_row(text: Text, control: Line, name: str, size: int, row: int) -> Floats:
    """Read as Fortran does: each row from the start of a line, and whatever follows a row on its line is lost."""
    values, filled, lost, lines = np.empty(size), 0, None, text.lines()
    while filled < size:
        if not (line := next(lines, None)):
            rows = f"; each row of {row} starts on a new line" if lost else ""
            raise control.error(f"{name} has {filled} values, and needs {size}{rows}")
        end = (filled // row + 1) * row
        for word in _SEPARATOR.split(decode(text.file.data[line.start : line.stop]).strip(" \t\n,")):
            found = repeated_number(word)
            if word.startswith(COMMENT_MARKS) or (filled == end and not found):
                break
            if not found:
                raise line.error(
                    f"{name} holds '{word}', which is not a number" if word else f"{name} has a gap"
                )
            count, value = found
            if filled + count > end:
                lost, count = lost or line, end - filled
            values[filled : filled + count] = value
            filled += count
    surplus = next(lines, None)
    if surplus and control.key == "internal":
        raise surplus.error(f"{name} has its {size} values before this line")
    if lost := lost or surplus:
        warn(f"{lost}: {name} has more values than it needs; as in MODFLOW, those are left out")
    return values
