"""Time series and time-array series, as the value that MODFLOW 6 gives each step."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.syntax.arrays import ArrayReader, Form
from gwda_hpc.case.modflow.syntax.blocks import Blocks
from gwda_hpc.case.modflow.syntax.lines import Line, Text
from gwda_hpc.case.modflow.syntax.lists import read_records
from gwda_hpc.errors import suggest
from gwda_hpc.flow.schedule import SAME_TIME

NO_VALUE = 3e30  # MODFLOW's mark for a time that one of a file's series leaves out


@dataclass(frozen=True, eq=False)
class Series:
    """A time series or a time-array series, with MODFLOW's method of interpolation."""

    times: Floats  # one that is repeated makes a jump
    values: Floats  # (times, places or 1)
    method: str

    def covers(self, edges: Floats) -> bool:
        """Whether it has a value for all the steps between `edges`. A stepwise one keeps its last."""
        first = edges[1 if self.method == "linearend" else 0] + SAME_TIME * (edges[1] - edges[0])
        last = edges[-1] - SAME_TIME * (edges[-1] - edges[-2])
        if not len(self.times) or first < self.times[0]:
            return False
        return self.method == "stepwise" or bool(last <= self.times[-1])

    def by_step(self, edges: Floats) -> Floats:
        """Each step's value, (steps, places or 1): the mean over it, or for LINEAREND the value at its end."""
        if self.method == "linearend":
            return self._at(edges[1:], np.searchsorted(self.times, edges[1:] - SAME_TIME * np.diff(edges)))
        # Between two cuts the series is a straight line, whose mean is its value in the middle.
        inner = self.times[slice(*np.searchsorted(self.times, edges[[0, -1]]))]
        cuts = np.union1d(edges, inner)
        middles = (cuts[:-1] + cuts[1:]) / 2
        pieces = self._at(middles, np.searchsorted(self.times, middles, side="right"))
        if len(cuts) == len(edges):
            return pieces
        firsts = np.searchsorted(cuts, edges)
        pieces *= (np.diff(cuts) / np.repeat(np.diff(edges), np.diff(firsts)))[:, None]
        return np.add.reduceat(pieces, firsts[:-1])

    def _at(self, times: Floats, following: Indices) -> Floats:
        """The values at `times`, each of which lies before the record `following`."""
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(self.times) - 1)
        values = self.values[before]
        if self.method != "stepwise":
            span = self.times[after] - self.times[before]
            share = np.minimum((times - self.times[before]) / np.where(span > 0, span, np.inf), 1)
            values += share[:, None] * (self.values[after] - values)
        return values


def why_unusable(name: str, series: dict[str, Series], edges: Floats) -> str | None:
    """Why the series of this name cannot give the steps between `edges` their values, if it cannot."""
    if name in series and series[name].covers(edges):
        return None
    return f"time series {name} is missing, or does not cover the times from {edges[0]:g} to {edges[-1]:g}"


def read_time_series(package: Package) -> dict[str, Series]:
    """The series of a package's TS6 files, by their names in lower case."""
    found: dict[str, Series] = {}
    for text in package.inputs("ts6"):
        for title, name, series in time_series(text):
            _add(found, title, name, series)
    return found


def time_series(text: Text) -> Iterator[tuple[Line, str, Series]]:
    """The series of one TS6 file, each after the line that names it and its name."""
    blocks = Blocks(text)
    title, names, methods, factors = _attributes(blocks, ("stepwise", "linear", "linearend"))
    records = read_records(blocks.required("timeseries"), [], ["TIME", *(name.upper() for name in names)])
    for column, (name, method, factor) in enumerate(zip(names, methods, factors, strict=True), 1):
        known = np.flatnonzero(records.values[:, column] != NO_VALUE)
        times = records.values[known, 0]
        for record in known[1:][np.diff(times) < 0][:1]:
            raise records.error(record, f"time series {name}: its times must rise")
        yield title, name, Series(times, factor * records.values[known, column, None], method)


def read_array_series(package: Package, plan: tuple[int, ...]) -> dict[str, Series]:
    """The series of a package's TAS6 files, by their names in lower case."""
    found: dict[str, Series] = {}
    for text in package.inputs("tas6"):
        title, name, series = array_series(text, plan)
        _add(found, title, name, series)
    return found


def array_series(text: Text, plan: tuple[int, ...]) -> tuple[Line, str, Series]:
    """The series of one TAS6 file, after the line that names it and its name."""
    blocks = Blocks(text)
    title, (name, *_), (method, *_), (factor, *_) = _attributes(blocks, ("stepwise", "linear"), most=1)
    times, arrays = list[float](), []
    for block in blocks.repeated("time"):
        times.append(block.begin.real(2, "the time"))
        if times[-1] < max(times[-2:]):
            raise block.begin.error(f"time series {name}: its times must rise")
        reader = ArrayReader([block.body])
        arrays.append(reader.read(block.begin, Form(plan, by_rows=True), name.upper()))
        if line := reader.next_line():
            raise line.error("a TIME block holds one array")
    if not arrays:
        raise title.error(f"time series {name} has no TIME block")
    return title, name, Series(np.array(times), factor * np.array(np.broadcast_arrays(*arrays)), method)


def _add(found: dict[str, Series], title: Line, name: str, series: Series) -> None:
    if name in found:
        raise title.error(f"the package has a time series {name} already")
    found[name] = series


def _attributes(
    blocks: Blocks, known_methods: Collection[str], most: int | None = None
) -> tuple[Line, list[str], list[str], list[float]]:
    """The line that names a file's series, and their names, methods and factors."""
    block, title = blocks.required("attributes"), None
    names, methods, factors = list[str](), list[str](), list[float]()
    for line in block.lines():
        # The singular gives one word for all the series, and the plural one for each.
        words = range(1, len(names) + 1) if line.key.endswith("s") else [1] * len(names)
        if line.key in ("name", "names"):
            title, names = line, line.arguments[:most]
        elif line.key in ("method", "methods", "sfac", "sfacs") and not names:
            raise line.error(f"NAME must come before {line.key.upper()}")
        elif line.key in ("method", "methods"):
            methods = [line.word(index, "a method").lower() for index in words]
            for method in (method for method in methods if method not in known_methods):
                raise line.error(
                    f"there is no method {method.upper()} here; {suggest(method, known_methods)}"
                )
        elif line.key in ("sfac", "sfacs"):
            factors = [line.real(index, "a factor") for index in words]
        elif line.key != "autodeallocate":
            raise line.error(f"the attribute {line.key.upper()} is unknown; give NAME, METHOD and SFAC")
    factors = factors or [1.0] * len(names)
    if not (title and names and len(names) == len(methods) == len(factors)):
        raise block.begin.error("the block needs the names of the series, and then their methods")
    return title, names, methods, factors
