"""Several forcings as one, although each has its own times and interpolation."""

from collections.abc import Callable, Sequence

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


def joined(forcings: Sequence[Forcing], combine: Callable[..., Floats], edges: Floats) -> Forcing:
    """The forcing that `combine` makes of their values. One that slopes is cut at the `edges` of the case's steps."""
    changing = [each for each in forcings if len(each.times) > 1]
    if not changing:
        return Forcing.constant(combine(*(each.during(Step(0.0, 0.0, 0.0)) for each in forcings)))
    times = [each.times for each in changing] + [edges] * any(
        each.interpolation != "step" for each in changing
    )
    starts = np.unique(np.concatenate(times)).tolist()
    steps = (
        Step(start, end, end - start) for start, end in zip(starts, [*starts[1:], starts[-1]], strict=True)
    )
    values = np.array([combine(*(each.during(step) for each in forcings)) for step in steps])
    return Forcing(np.array(starts), values, pattern=np.ones(values.shape[1]))


def side_by_side(forcings: Sequence[Forcing], sizes: Sequence[int], edges: Floats) -> Forcing:
    """The forcing of several boundaries' entries, one after the other."""
    return joined(forcings, lambda *values: np.concatenate(list(map(np.broadcast_to, values, sizes))), edges)
