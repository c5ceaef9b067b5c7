"""A variable of the unfinished results file that any process can fill, row by row, without HDF5."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import RunError


@dataclass(frozen=True)
class Rows:
    """`count` rows of `width` doubles, which lie one after the other from `offset` on."""

    path: Path
    offset: int
    count: int
    width: int

    def write(self, pieces: Iterable[tuple[Indices, Floats]], absent: Indices, durable: bool) -> None:
        """Write each piece's rows at their numbers, which ascend, and NaN in the `absent` rows."""
        with self._opened() as file:
            for numbers, values in pieces:
                rows = np.ascontiguousarray(values, "<f8").reshape(len(numbers), self.width)
                firsts = np.flatnonzero(np.diff(numbers, prepend=-2) != 1)
                for first, unbroken in zip(numbers[firsts], np.split(rows, firsts[1:]), strict=True):
                    self._put(file, int(first), unbroken.data)
            for number in absent.tolist():
                self._put(file, number, np.full(self.width, np.nan, "<f8").data)
            if durable:
                os.fsync(file)

    def mark(self, mark: bytes) -> bytes:
        """Put up to eight bytes where the first row will be, by which others know the file. Returns them."""
        with self._opened() as file:
            self._put(file, 0, mark)
            os.fsync(file)
        return mark

    def is_marked(self, mark: bytes) -> bool:
        try:
            with self._opened() as file:
                return os.pread(file, len(mark), self.offset) == mark
        except RunError:
            return False

    def _put(self, file: int, row: int, data: bytes | memoryview) -> None:
        left, place = memoryview(data).cast("B"), self.offset + 8 * self.width * row
        while left:
            written = os.pwrite(file, left, place)
            left, place = left[written:], place + written

    @contextmanager
    def _opened(self) -> Iterator[int]:
        try:
            with self.path.open("r+b", buffering=0) as file:
                yield file.fileno()
        except OSError as error:
            raise RunError(f"cannot write {self.path}: {error.strerror}") from None
