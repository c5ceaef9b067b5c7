"""The case's steps as stress periods, and the files that hang on the time: TDIS, ATS, series and PERIOD blocks."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow.rewriting.draft import (
    Draft,
    Row,
    arrays_of,
    as_array,
    as_block,
    as_lines,
    content,
    rows_of,
)
from gwda_hpc.case.modflow.series import Series, array_series, time_series
from gwda_hpc.case.modflow.simulation import Simulation
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import SAME_TIME, Step

# In these a PERIOD block changes only what it names. In all others it replaces the block before.
CUMULATIVE = (
    *("sfr6", "maw6", "lak6", "uzf6", "tvk6", "tvs6", "spc6"),
    *("sft6", "mwt6", "lkt6", "uzt6", "sfe6", "mwe6", "lke6", "uze6"),
)


class Timetable:
    """Stress periods for some steps. A period ends where one of the model's does, and where one of `forcings` changes.

    With a `lead`, a steady step of one time unit comes first, in which MODFLOW finds the initial state.
    """

    def __init__(
        self, model: Simulation, steps: Sequence[Step], forcings: Iterable[Forcing], lead: bool
    ) -> None:
        self._timing = timing = model.timing
        self.lead, start = int(lead), steps[0].start
        self.steps = [Step(start, start, 0.0, steady=True)] * lead + list(steps)
        self._edges = np.cumsum([0.0, *(step.length or 1.0 for step in self.steps)])
        middles = [(step.start + step.end) / 2 for step in self.steps]
        # Of each step: the model's own step and period in which it lies.
        self.model_step = np.searchsorted(timing.edges[1:-1], middles, side="right")
        self._model_period = np.searchsorted(timing.starts, self.model_step, side="right") - 1
        edges, lengths = [start, *(step.end for step in steps)], np.diff(timing.edges)
        self.keeps_times = len(edges) == len(timing.edges) and bool(
            not lead and (abs(edges - timing.edges) <= SAME_TIME * np.append(lengths[0], lengths)).all()
        )
        self.firsts = self._firsts([each for each in forcings if len(each.times) > 1])
        self.is_the_models = (
            self.keeps_times
            and self.firsts == timing.starts[:-1].tolist()
            and [step.steady for step in steps] == model.steady.tolist()
        )

    def _firsts(self, forcings: list[Forcing]) -> list[int]:
        """The first step of each period."""
        firsts, last, lengths = list[int](), None, np.diff(self._edges)
        for index, step in enumerate(self.steps):
            now = [
                step.steady,
                self._model_period[index],
                *(each.during(step).tobytes() for each in forcings),
            ]
            goes_on = now == last and index > self.lead and not self.is_adaptive(index)
            if goes_on and not self.keeps_times and index > (first := firsts[-1]) + 1:
                growth = lengths[first + 1] / lengths[first]
                goes_on = abs(lengths[index] / lengths[index - 1] / growth - 1) < 1e-9
            firsts += [index] * (not goes_on)
            last = now
        return firsts

    def is_adaptive(self, index: int) -> bool:
        """Whether MODFLOW cuts this step into parts of its own choice. It is then a period."""
        return index >= self.lead and self._model_period[index] in self._timing.adaptive

    def period_of(self, index: int) -> int:
        return bisect_right(self.firsts, index) - 1

    def due(self, draft: Draft) -> dict[int, list[Block]]:
        """By period, the user's PERIOD blocks that come into force in it. The first has all those before it too."""
        due: dict[int, list[Block]] = {}
        for number, block in draft.periods().items():
            if (period := int(np.searchsorted(self._model_period[self.firsts], number))) < len(self.firsts):
                due.setdefault(period, []).append(block)
        return due

    def retime(self, draft: Draft, plan: tuple[int, ...]) -> None:
        """Fit one of the user's files to these periods. `plan` is the shape of a layer."""
        if self.is_the_models:
            return
        if draft.kind == "tdis6":
            draft.replace("dimensions", as_lines([["NPER", len(self.firsts)]]))
            draft.replace("perioddata", as_lines(self._periods()))
        elif draft.kind == "ats6":
            rows = [
                [period + 1, *self._timing.adaptive[self._model_period[first]]]
                for period, first in enumerate(self.firsts)
                if self.is_adaptive(first)
            ]
            draft.replace("dimensions", as_lines([["MAXATS", max(len(rows), 1)]]))
            draft.replace("perioddata", as_lines(rows))
        elif draft.kind == "sto6":
            draft.replace_periods(self.storage_periods())
        elif draft.kind in ("ts6", "tas6") and not self.keeps_times:
            draft.replace_all(self._table(draft) if draft.kind == "ts6" else self._arrays(draft, plan))
        elif draft.periods():
            draft.replace_periods({period: _merged(draft, own) for period, own in self.due(draft).items()})

    def storage_periods(self) -> dict[int, str]:
        steady = [self.steps[first].steady for first in self.firsts]
        return {
            period: "  STEADY-STATE\n" if own else "  TRANSIENT\n"
            for period, own in enumerate(steady)
            if not period or own != steady[period - 1]
        }

    def _periods(self) -> Iterable[tuple[float, int, float]]:
        for first, stop in pairwise([*self.firsts, len(self.steps)]):
            lengths = [step.length or 1.0 for step in self.steps[first:stop]]
            yield sum(lengths), stop - first, (lengths[-1] / lengths[0]) ** (1 / max(len(lengths) - 1, 1))

    def _by_step(self, series: Series) -> Floats:
        """A series has the values that it has in the model's own steps, and keeps the last after their end."""
        if not len(series.times):
            return np.zeros((len(self.steps), 1))
        edges, (first, last) = self._timing.edges, (self.steps[self.lead], self.steps[-1])
        span = np.searchsorted(edges[1:-1], [first.start, last.end], side="right") + np.array([0, 2])
        held = Series((own := edges[slice(*span)])[:-1], series.by_step(own), "stepwise")
        values = held.by_step(np.array([first.start, *(step.end for step in self.steps[self.lead :])]))
        return np.vstack([held.values[: self.lead], values])

    def _records(self, values: Floats) -> list[tuple[float, Floats]]:
        """The times at which the steps' values change, and one that is beyond the end."""
        changes = np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))
        return [
            *((float(self._edges[n]), values[n]) for n in changes),
            (2 * float(self._edges[-1]), values[-1]),
        ]

    def _table(self, draft: Draft) -> str:
        _, names, series = zip(*time_series(draft.text), strict=True)
        attributes = as_lines([["NAMES", *names], ["METHODS", *["STEPWISE"] * len(names)]])
        records = self._records(np.hstack([self._by_step(each) for each in series]))
        rows = as_lines([time, *values.tolist()] for time, values in records)
        return as_block("ATTRIBUTES", attributes) + as_block("TIMESERIES", rows)

    def _arrays(self, draft: Draft, plan: tuple[int, ...]) -> str:
        _, name, series = array_series(draft.text, plan)
        return as_block("ATTRIBUTES", as_lines([["NAME", name], ["METHOD", "STEPWISE"]])) + "".join(
            as_block(f"TIME {time}", as_array("", values.reshape(plan) if len(values) > 1 else values))
            for time, values in self._records(self._by_step(series))
        )


def arrays_in_force(draft: Draft, earlier: dict[str, str], blocks: Iterable[Block]) -> dict[str, str]:
    """The arrays after some more blocks. One that a block leaves out stays, unless it is auxiliary or a series."""
    for block in blocks:
        lasting = (key for key, text in earlier.items() if key not in draft.auxiliary and not is_series(text))
        earlier = {key: earlier[key] for key in lasting} | arrays_of(block)
    return earlier


def is_series(array: str) -> bool:
    return "timearrayseries" in array[: array.find("\n")].lower()


def _merged(draft: Draft, blocks: list[Block]) -> str:
    if draft.option("readasarrays"):
        return "".join(arrays_in_force(draft, {}, blocks).values())
    if draft.kind in CUMULATIVE and blocks[1:]:
        return as_lines(settings_in_force(draft, blocks))
    return content(blocks[-1])


def settings_in_force(draft: Draft, blocks: Iterable[Block]) -> list[Row]:
    """The lines of some cumulative blocks, without those that a later one overrules."""
    latest: dict[str, Row] = {}
    for row in (row for block in blocks for row in rows_of(content(block))):
        words = [word.lower() for word in row]
        if draft.kind in ("tvk6", "tvs6"):
            size = next((n + 1 for n, word in enumerate(words) if word[0].isalpha()), len(words))
        else:
            size = 1 if draft.kind == "uzf6" else 2 + (words[1:2] in (["auxiliary"], ["diversion"]))
        latest.pop(key := " ".join(words[:size]), None)
        latest[key] = row
    return list(latest.values())
