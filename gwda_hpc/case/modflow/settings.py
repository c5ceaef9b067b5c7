"""The values of SFR, MAW, LAK and UZF, each of which holds until a line in a PERIOD block changes it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.series import read_time_series, why_unusable
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.case.modflow.syntax.lines import Line
from gwda_hpc.case.modflow.syntax.numbers import number
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.errors import suggest
from gwda_hpc.flow.forcing import Forcing

Values = TypeVar("Values", float, Floats)
# What a value must be, in words and as a test.
Rule = tuple[str, Callable[[Any], Any]]
POSITIVE: Rule = "above zero", lambda values: values > 0
NOT_NEGATIVE: Rule = "zero or more", lambda values: values >= 0
SHARE: Rule = "between 0 and 1", lambda values: (values >= 0) & (values <= 1)


class Settings:
    """Collects a package's values through its periods. Each key has one for every item, such as a reach."""

    def __init__(self, package: Package, timing: Timing, defaults: Mapping[str, Floats]) -> None:
        self._package, self._timing, self._series = package, timing, read_time_series(package)
        self._values = {key: np.array(values, float) for key, values in defaults.items()}
        self._named: dict[str, dict[int, tuple[Line, str, Rule | None]]] = defaultdict(dict)
        self._changed = set(defaults)
        self._tables: dict[str, list[tuple[Floats, Floats]]] = defaultdict(list)

    def put(self, key: str, item: int, value: float) -> None:
        self._values[key][item] = value
        self._named[key].pop(item, None)
        self._changed.add(key)

    def declare(self, key: str, values: Floats) -> None:
        """Add a key whose size was not known at first."""
        self._values[key] = values
        self._changed.add(key)

    def read(self, key: str, item: int, line: Line, index: int, rule: Rule | None = None) -> None:
        """Take a word of a line, which is a number or the name of a time series."""
        word = line.word(index, key.upper())
        if (value := number(word)) is None:
            if word.lower() not in self._series:
                advice = suggest(word.lower(), self._series)
                raise line.error(f"'{word}' is neither a number nor a time series; {advice}")
            self._named[key][item] = line, word.lower(), rule
        else:
            self.put(key, item, checked(line, key, value, rule))

    def first(self, key: str) -> Floats:
        """The values as they stand, in the first step."""
        return self._table(key, self._timing.edges[:2])[0]

    def read_periods(self, count: int, noun: str, take: Callable[[Line, int, str], None]) -> None:
        """Hand `take` each line of the PERIOD blocks, with its item, from 0, and its keyword."""
        spans = self._timing.spans(self._package)
        if begin := spans[0][0].start if spans else self._timing.starts[-1]:
            self._close(slice(0, begin))
        for steps, block in spans:
            for line in block.lines():
                take(line, item_of(line, 0, count, noun), line.word(1, "the keyword").lower())
            self._close(steps)

    def forcing(self, key: str) -> Forcing:
        times, tables = zip(*self._tables[key], strict=True)
        values = np.vstack(tables)
        return Forcing(np.concatenate(times), values, pattern=np.ones(values.shape[1]))

    def _close(self, steps: slice) -> None:
        edges = self._timing.edges[steps.start : steps.stop + 1]
        for key in (key for key in self._values if key in self._changed or self._named[key]):
            table, earlier = self._table(key, edges), self._tables[key]
            if not earlier or not np.array_equal(table, earlier[-1][1][-1:], equal_nan=True):
                earlier.append((edges[: len(table)], table))
        self._changed.clear()

    def _table(self, key: str, edges: Floats) -> Floats:
        table = np.tile(self._values[key], (len(edges) - 1 if self._named[key] else 1, 1))
        for item, (line, name, rule) in self._named[key].items():
            if problem := why_unusable(name, self._series, edges):
                raise line.error(problem)
            table[:, item] = checked(line, key, self._series[name].by_step(edges)[:, 0], rule)
        return table


def checked(line: Line, meaning: str, values: Values, rule: Rule | None) -> Values:
    if not np.isfinite(values).all() or (rule and not np.all(rule[1](values))):
        raise line.error(f"{meaning.upper()} must be {rule[0] if rule else 'a number'}")
    return values


def real(line: Line, index: int, meaning: str, rule: Rule | None = None) -> float:
    return checked(line, meaning, line.real(index, meaning.upper()), rule)


def item_of(line: Line, index: int, count: int, noun: str) -> int:
    """The reach, well or other item that a word numbers from 1, counted from 0."""
    if not 1 <= (item := line.integer(index, f"the {noun}'s number")) <= count:
        raise line.error(f"there is no {noun} {item}; there {'is' if count == 1 else 'are'} {count}")
    return item - 1


def one_line_each(block: Block, count: int, noun: str) -> Iterator[tuple[int, Line]]:
    """The lines of a block that has one for each item, after their items and in the order of these."""
    lines: dict[int, Line] = {}
    for line in block.lines():
        if lines.setdefault(item := item_of(line, 0, count, noun), line) is not line:
            raise line.error(f"{noun} {item + 1} is listed twice")
    for item in range(count):
        if item not in lines:
            raise block.begin.error(f"the block has no line for {noun} {item + 1}")
        yield item, lines[item]


def connection_lines(block: Block, sizes: Sequence[int], noun: str) -> list[Line]:
    """The lines of CONNECTIONDATA, in the order of their items and numbers. `sizes` are the items' counts."""
    lines = dict[tuple[int, int], Line]()
    for line in block.lines():
        item = item_of(line, 0, len(sizes), noun)
        if lines.setdefault((item, item_of(line, 1, sizes[item], "connection")), line) is not line:
            raise line.error("this connection is listed twice")
    for item, size in enumerate(sizes):
        for own in (own for own in range(size) if (item, own) not in lines):
            raise block.begin.error(f"the block has no line for connection {own + 1} of {noun} {item + 1}")
    return [lines[key] for key in sorted(lines)]


def keyword(line: Line, index: int, meaning: str, known: Mapping[str, int]) -> int:
    """The code of a word that must be one of those `known`."""
    if (word := line.word(index, meaning).lower()) not in known:
        raise line.error(f"{meaning} is {word.upper()}; {suggest(word, known)}")
    return known[word]


def boundname(package: Package, line: Line, index: int) -> str:
    """The name at the end of a line of PACKAGEDATA, after the auxiliary values that begin at `index`."""
    names = line.arguments[index - 1 + len(package.auxiliary) :]
    return names[0] if names and "boundnames" in package.options else ""
