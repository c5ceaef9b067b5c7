"""The blocks of a file, each from its BEGIN to its END."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from gwda_hpc.case.modflow.syntax.lines import Line, Text
from gwda_hpc.errors import InputError, warn

_MARK = re.compile(rb"\n[ \t,]*+(?:begin|end|open/close)(?![^\s,])", re.IGNORECASE)
_END = re.compile(rb"\n[ \t,]*+end(?![^\s,])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Block:
    """One block of a file: its BEGIN line, its body and its END line."""

    begin: Line
    body: Text  # as it is written, without following OPEN/CLOSE
    end: Line | None

    @property
    def name(self) -> str:
        return self.begin.word(1, "the block's name").lower()

    @property
    def binary(self) -> Line | None:
        """The line that names a binary file as the block's content, if one does."""
        line = self._open_close
        return line if line and line.arguments[1:2] == ["(binary)"] else None

    def texts(self) -> list[Text]:
        """The block's content. OPEN/CLOSE on its first line puts a file's lines before its own."""
        if not (line := self._open_close):
            return [self.body]
        for word in {"(binary)", "sfac"}.intersection(line.arguments[1:]):
            raise line.error(f"MODFLOW 6 does not take {word.upper()} here")
        text = line.open(1)
        if end := next(text.search(_END), None):
            return [text.between(text.start, end.start)]
        return [text, self.body.between(line.stop, self.body.stop)]

    def lines(self) -> Iterator[Line]:
        return (line for text in self.texts() for line in text.lines())

    @cached_property
    def _open_close(self) -> Line | None:
        first = next(self.body.lines(), None)
        return first if first and first.key == "open/close" else None


class Blocks:
    """A file's blocks, which are taken in order as MODFLOW takes them. Text between them means nothing."""

    def __init__(self, text: Text) -> None:
        self.path = text.file.path
        self._left: list[Block] = []  # the next one last
        begin = None
        for line in text.search(_MARK):
            if line.key == "open/close":
                if begin and line.words[1:]:
                    line.path(1)  # so that the size of the whole load is known early
                continue
            if begin:
                self._left.append(Block(begin, text.between(begin.stop, line.start), line))
            begin = line if line.key == "begin" else None
        if begin:
            self._left.append(Block(begin, text.between(begin.stop, text.stop), None))
        self._left.reverse()

    def __iter__(self) -> Iterator[Block]:
        """The blocks that have not been taken."""
        return reversed(self._left)

    def optional(self, name: str) -> Block | None:
        """Take the next block, if it has this name."""
        if not self._left or self._left[-1].name != name:
            return None
        block = self._left.pop()
        if not block.end or block.end.key != "end":
            raise block.begin.error(f"the block {name.upper()} has no END")
        if block.end.arguments[:1] not in ([], [name]):
            raise block.end.error(f"the block {name.upper()} has no END; this is that of another")
        return block

    def required(self, name: str) -> Block:
        """Take the next block, which must have this name."""
        if block := self.optional(name):
            return block
        if self._left:
            raise self._misplaced(name)
        raise InputError(f"{self.path}: the block {name.upper()} is missing")

    def repeated(self, name: str) -> Iterator[Block]:
        """Take the rest of the blocks, which all have this name."""
        while self._left:
            yield self.required(name)

    def periods(self, count: int) -> Iterator[tuple[int, Block]]:
        """Take the PERIOD blocks of the first `count` periods, each after its number, counted from 0."""
        last = 0
        while self._left and last < count:
            block = self.required("period")
            if (period := block.begin.integer(2, "the period's number")) <= last:
                raise block.begin.error(f"period {period} is out of order; the numbers must rise from 1")
            if (last := period) <= count:
                yield period - 1, block

    def finish(self) -> None:
        """Warn of blocks that stand where MODFLOW no longer looks."""
        for block in self:
            if next(block.body.lines(), None):
                warn(
                    f"{block.begin}: MODFLOW does not read a block {block.name.upper()} here, so it is left out"
                )

    def _misplaced(self, name: str) -> InputError:
        found = self._left[-1]
        return found.begin.error(f"the block {name.upper()} must come here, and not {found.name.upper()}")
