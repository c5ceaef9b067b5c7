"""An input file that is being edited, and the text of what goes into one."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import dropwhile

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.syntax.blocks import Block, Blocks
from gwda_hpc.case.modflow.syntax.lines import COMMENT_MARKS, Text, split

Row = list[str]  # the words of a line
_TITLE = re.compile(
    r"\n[ \t,]*+(?!(?:constant|internal|open/close|nan|inf|infinity)\b)([a-z][^\s,]*)", re.IGNORECASE
)


class Draft:
    """A file whose blocks can be replaced. Everything else stays as it is written, with its comments."""

    def __init__(self, text: Text, kind: str, name: str = "", owner: str = "") -> None:
        """`kind` and `name` are as in the name file, and `owner` is the kind of the model that it belongs to."""
        self.text, self.kind, self.name, self.owner = text, kind, name, owner
        self._blocks = [block for block in Blocks(text) if block.end]
        self._new: dict[Block | None, str] = {}  # under None, what follows the last block

    @property
    def is_edited(self) -> bool:
        return bool(self._new)

    def block(self, name: str) -> Block | None:
        return next(iter(self.blocks(name)), None)

    def blocks(self, name: str) -> list[Block]:
        return [block for block in self._blocks if block.name == name]

    def rows(self, name: str) -> list[Row]:
        """The lines of a block as the user has them. There are none without the block."""
        return rows_of(content(block)) if (block := self.block(name)) else []

    def option(self, key: str) -> Row | None:
        return next((row for row in self.rows("options") if row[0].lower() == key), None)

    @cached_property
    def auxiliary(self) -> list[str]:
        lines = block.lines() if (block := self.block("options")) else ()
        return next((line.arguments for line in lines if line.key in ("auxiliary", "aux")), [])

    def periods(self) -> dict[int, Block]:
        """The PERIOD blocks by their numbers, counted from 0, as far as these rise."""
        periods: dict[int, Block] = {}
        for block in self.blocks("period"):
            if (number := block.begin.integer(2, "the period's number") - 1) <= next(reversed(periods), -1):
                break
            periods[number] = block
        return periods

    def replace(self, block: Block | str, body: str | None) -> None:
        """Give a block, or the first of a name, another body. None removes it."""
        for own in self.blocks(block)[:1] if isinstance(block, str) else [block]:
            self._new[own] = "" if body is None else as_block(" ".join(own.begin.words[1:]), body)

    def replace_periods(self, bodies: Mapping[int, str]) -> None:
        """Any other blocks among or after the PERIOD blocks go too, since MODFLOW would now come to them."""
        for block in dropwhile(lambda block: block.name != "period", self._blocks):
            self._new[block] = ""
        self._new[None] = "".join(as_block(f"PERIOD {n + 1}", bodies[n]) + "\n" for n in sorted(bodies))

    def replace_all(self, text: str) -> None:
        self._new = {**dict.fromkeys(self._blocks, ""), None: text}

    def render(self) -> str:
        pieces, done = [], self.text.start
        for block in (block for block in self._blocks if block in self._new):
            assert block.end
            pieces += [_as_written(self.text.between(done, block.begin.start)), self._new[block]]
            done = block.end.stop
        rest = _as_written(self.text.between(done, self.text.stop))
        return "".join([*pieces, rest, self._new.get(None, "")])


def _as_written(text: Text) -> str:
    return text.file.data[text.start : text.stop].decode(errors="surrogateescape")


def content(block: Block) -> str:
    """A block's lines, with those of a text file that it names by OPEN/CLOSE."""
    return "".join(map(_as_written, [block.body] if block.binary else block.texts()))


def rows_of(text: str) -> list[Row]:
    return [row for row in map(split, text.split("\n")) if row and not row[0].startswith(COMMENT_MARKS)]


def arrays_of(block: Block) -> dict[str, str]:
    """The text of each array in a block, with the line that names it, by its name in lower case."""
    titles = list(_TITLE.finditer(text := "\n" + content(block)))
    stops = [*(each.start() + 1 for each in titles[1:]), len(text)]
    return {each[1].lower(): text[each.start() + 1 : stop] for each, stop in zip(titles, stops, strict=False)}


def quoted(word: str) -> str:
    return word if not re.search(r"[\s,]|^$", word) else f'"{word}"' if "'" in word else f"'{word}'"


def as_lines(rows: Iterable[Iterable[object]]) -> str:
    """Numbers keep all their digits."""
    return "".join(f"  {_joined(list(map(str, row)))}\n" for row in rows)


def _joined(words: Row) -> str:
    line = " ".join(words)
    is_plain = "," not in line and line.split() == words
    return line if is_plain else " ".join(map(quoted, words))


def as_block(heading: str, body: str) -> str:
    return f"BEGIN {heading}\n{body}END {heading.split()[0]}\n"


def as_array(name: str, values: Floats | Indices) -> str:
    """An array after its name, with each row on a line."""
    title = f"  {name.upper()}\n" * bool(name)
    if (values == values.flat[0]).all():
        return f"{title}    CONSTANT {values.flat[0].item()}\n"
    rows = np.reshape(values, (-1, values.shape[-1])).tolist()
    return f"{title}    INTERNAL\n" + "".join(f"      {' '.join(map(str, row))}\n" for row in rows)
