"""Values that drive the flow and may change in time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.schedule import Step

# As in MODFLOW 6's time series: a value holds until the next; or changes linearly, and a step takes
# its mean; or changes linearly, and a step takes the value at its end.
Interpolation = Literal["step", "linear", "linear-end"]


@dataclass(frozen=True, eq=False)
class Forcing:
    """A series times a fixed pattern over a boundary's cells. Either may have one value for all cells."""

    times: Floats
    values: Floats  # (times, cells or 1)
    interpolation: Interpolation = "step"
    pattern: Floats = field(default_factory=lambda: np.ones(1))
    shift: Floats | None = None  # added to that. This and the pattern may have a row for each member

    @classmethod
    def constant(cls, pattern: Floats | float) -> Self:
        return cls(np.array([-np.inf]), np.ones((1, 1)), pattern=np.atleast_1d(pattern).astype(float))

    def scaled(self, weights: Floats) -> Self:
        return replace(self, pattern=self.pattern * weights)

    def part(self, entries: Indices) -> Self:
        """The forcing of only these entries of the boundary's cells."""
        values = self.values if self.values.shape[1] == 1 else self.values[:, entries]
        return replace(
            self, values=values, pattern=self.pattern if len(self.pattern) == 1 else self.pattern[entries]
        )

    @cached_property
    def mean(self) -> Floats:
        """The mean of the series' entries, each counted once, times the pattern."""
        return self.values.mean(axis=0) * self.pattern

    def changes(self) -> Floats:
        """The times at which steps must be cut."""
        before, after = self.values[:-1], self.values[1:]
        differs = ((before != after) & ~(np.isnan(before) & np.isnan(after))).any(axis=1)
        if self.interpolation == "step":
            return self.times[1:][differs]
        return np.union1d(self.times[:-1][differs], self.times[1:][differs])

    def during(self, step: Step) -> Floats:
        """The value for a step that no change cuts."""
        time = step.end if self.interpolation == "linear-end" else (step.start + step.end) / 2
        before = max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)
        value = self.values[before]
        if self.interpolation != "step" and before + 1 < len(self.times):
            share = (time - self.times[before]) / (self.times[before + 1] - self.times[before])
            value = value + max(share, 0) * (self.values[before + 1] - value)
        return value * self.pattern if self.shift is None else value * self.pattern + self.shift
