"""A file's lines and their words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from math import isfinite
from pathlib import Path
from typing import Self

from gwda_hpc.case.modflow.syntax.folder import Folder, Mention
from gwda_hpc.case.modflow.syntax.numbers import number
from gwda_hpc.errors import InputError, located
from gwda_hpc.formats.text import read_bytes, read_undecoded

COMMENT_MARKS = ("#", "!", "//")
_WORD = re.compile(r"""'([^']*)'?|"([^"]*)"?|([^\s,]+)""")


@dataclass(frozen=True, eq=False)
class File:
    """An input file's bytes, and where the simulation names it."""

    folder: Folder
    path: Path
    mention: Mention
    data: bytes  # with a line feed before each line as well: a search for one is far faster than for "^"


@dataclass(frozen=True, eq=False)
class Text:
    """A run of whole lines of one file."""

    file: File
    start: int
    stop: int

    @classmethod
    def read(cls, folder: Folder, path: Path, mention: Mention = ()) -> Self:
        data = b"\n" + read_undecoded(path)
        return cls(File(folder, path, mention, data), 1, len(data))

    def between(self, start: int, stop: int) -> "Text":
        return Text(self.file, start, stop)

    def take(self) -> bytes:
        """The text itself, which from now on counts as read."""
        self.file.folder.progress.advance(self.stop - self.start)
        return self.file.data[self.start : self.stop]

    def lines(self) -> Iterator["Line"]:
        """The lines that are neither blank nor a comment."""
        start = self.start
        while start < self.stop:
            line = self._line_at(start)
            if line.words and not line.words[0].startswith(COMMENT_MARKS):
                yield line
            start = line.stop

    def search(self, pattern: re.Pattern[bytes]) -> Iterator["Line"]:
        """The lines at which a pattern matches. It begins with the line feed before them."""
        for match in pattern.finditer(self.file.data, self.start - 1, self.stop):
            yield self._line_at(match.start() + 1)

    def _line_at(self, start: int) -> "Line":
        stop = self.file.data.index(b"\n", start) + 1
        return Line(self.file, start, stop, split(decode(self.file.data[start : stop - 1])))


@dataclass(frozen=True, eq=False)
class Line:
    """One line of a file, split into words.

    As in MODFLOW, a comment after its words is only more words, which few readers reach.
    """

    file: File
    start: int
    stop: int
    words: list[str]

    def __str__(self) -> str:
        return f"{self.file.path}, line {self.number}"

    @property
    def number(self) -> int:
        return self.file.data.count(b"\n", 0, self.start)

    @property
    def key(self) -> str:
        """The first word, in lower case."""
        return self.words[0].lower()

    @property
    def arguments(self) -> list[str]:
        """The words after the first and before any comment, in lower case."""
        words = takewhile(lambda word: not word.startswith(COMMENT_MARKS), self.words[1:])
        return [word.lower() for word in words]

    def error(self, message: str) -> InputError:
        return InputError(f"{self}: {message}")

    def word(self, index: int, meaning: str) -> str:
        """The word at `index`. `meaning` names it in the error if it is missing."""
        if index >= len(self.words):
            raise self.error(f"{meaning} is missing after '{self.words[-1]}'")
        return self.words[index]

    def real(self, index: int, meaning: str) -> float:
        value = number(word := self.word(index, meaning))
        if value is None or not isfinite(value):
            raise self.error(f"{meaning} is '{word}', which is not a number")
        return value

    def integer(self, index: int, meaning: str) -> int:
        if not (value := self.real(index, meaning)).is_integer() or abs(value) >= 2**31:
            raise self.error(f"{meaning} is '{self.words[index]}', which is not an integer")
        return int(value)

    def path(self, index: int) -> Path:
        """The file that a word names."""
        return self.file.folder.find(self.word(index, "a file's name"), self._mention)

    def open(self, index: int) -> Text:
        """Read the text file that a word names."""
        path = self.path(index)
        with located(self):
            return Text.read(self.file.folder, path, self._mention)

    def open_binary(self, index: int) -> bytes:
        path = self.path(index)
        with located(self):
            data = read_bytes(path)
        self.file.folder.progress.advance(len(data))
        return data

    @property
    def _mention(self) -> Mention:
        return (*self.file.mention, self.start)


def decode(data: bytes) -> str:
    """Decode text as UTF-8, or else as Windows-1252."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def split(line: str) -> list[str]:
    """Split a line at blanks and commas, except within quotes."""
    if "'" in line or '"' in line:
        return ["".join(forms) for forms in _WORD.findall(line)]
    return line.replace(",", " ").split()
