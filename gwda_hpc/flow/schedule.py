"""Time steps."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gwda_hpc.arrays import Floats, Mask

# Times closer than this share of a step are the same time, written with different rounding.
SAME_TIME = 1e-6


@dataclass(frozen=True)
class Step:
    """One time step. A steady one has no storage."""

    start: float
    end: float
    length: float  # end - start, but bit for bit the previous length where only rounding differs
    steady: bool = False

    def halves(self) -> "tuple[Step, Step]":
        middle, length = (self.start + self.end) / 2, self.length / 2
        return Step(self.start, middle, length), Step(middle, self.end, length)


def geometric_times(start: float, end: float, steps: int, growth: float = 1.0) -> Floats:
    """The start, and the ends of `steps` steps that each last `growth` times the one before."""
    lengths = growth ** (np.arange(steps, dtype=float) - (steps if growth > 1 else 0))
    times = start + (end - start) * np.concatenate([[0], np.cumsum(lengths)]) / lengths.sum()
    times[-1] = end
    return times


def cut_steps(times: Floats, changes: Floats, steady: Mask | bool = False) -> list[Step]:
    """The steps between `times`, cut wherever the forcing changes inside one. `steady` may be given for each."""
    changes = np.unique(changes[(changes > times[0]) & (changes < times[-1])])
    after = np.searchsorted(times, changes)
    slack = SAME_TIME * (times[after] - times[after - 1])
    inside = (changes - times[after - 1] > slack) & (times[after] - changes > slack)
    inside &= np.diff(changes, prepend=-np.inf) > slack
    edges = np.union1d(times, changes[inside]).tolist()

    steps, length = [], 0.0
    is_steady = np.broadcast_to(steady, len(times) - 1)[np.searchsorted(times, edges[1:]) - 1].tolist()
    for (start, end), without_storage in zip(pairwise(edges), is_steady, strict=True):
        # An unchanged length leaves the matrix, and so its factors, unchanged.
        if abs(end - start - length) > 1e-10 * (end - start):
            length = end - start
        steps.append(Step(start, end, length, without_storage))
    return steps
