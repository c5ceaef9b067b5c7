"""The steps of the ensemble smoother with multiple data assimilation (Emerick and Reynolds, 2013)."""

from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats

BOLDNESS = 12.0  # a step takes this share of the readings, over the misfit
FIRST = 0.15  # and the first no more than this
CLOSING = 0.2, 0.05  # the shares of the first closing step, and of the others
FITS = 2.5  # a misfit that one more short step brings to about one
LAGGING = 0.7  # of the misfit before
STALLED = 0.85  # likewise


def variance_factors(misfit: float, steps: int) -> Floats:
    """Each step's factor on the readings' error variance. They fall geometrically, and their inverses add up to one.

    `misfit` is the prior members' mean squared misfit, in errors. The first step takes the errors to be as large as
    that (Iglesias and Yang, 2021), so it stays short however precise the readings are.
    """
    from scipy.optimize import brentq

    if steps == 1 or misfit <= steps:
        return np.full(steps, float(steps))
    powers = np.arange(steps)
    shares = np.exp(
        powers
        * brentq(
            lambda growth: np.log(np.exp(growth * powers).sum() / misfit), 0, np.log(misfit) / (steps - 1)
        )
    )
    return shares.sum() / shares


class Step(NamedTuple):
    """One step of the smoother."""

    factor: (
        float  # on the readings' error variance; its inverse is the share of the readings that the step takes
    )
    closes: bool = False  # it is there to fit the readings, after the long steps
    is_last: bool = False


def next_step(misfits: Floats, factors: Floats, has_field: bool = True) -> Step:
    """The step that follows those with these `factors`. `misfits` are the mean squared ones before each, and now.

    The shares grow as the misfit falls. A long step leaves misses of its own, since the model is not linear and the
    localization cuts the step. So short ones close the run, and go on for as long as they gain much.
    """
    misfit, shares = misfits[-1], 1 / factors
    if (left := 1 - sum(CLOSING) - shares.sum()) > 1e-9:
        # A few values are narrowed many times over, which only short steps follow through a curved model.
        wanted = (BOLDNESS if has_field else 1) / misfit
        if not len(shares):
            return Step(1 / min(wanted, FIRST))
        share = max(wanted, 2 * shares[-1]) if has_field else np.clip(wanted, 2 * shares[-1], 4 * shares[-1])
        return Step(1 / (left if left < 1.3 * share else share))
    if left > -1e-9:
        return Step(1 / CLOSING[0], closes=True)
    has_stalled = misfit > STALLED * max(misfits[-2], STALLED * misfits[-3])
    return Step(1 / CLOSING[1], closes=True, is_last=bool(misfit < FITS or has_stalled))


def has_lagged(misfits: Floats, spread: float) -> bool:
    """Whether a step has gained little while the members were far from the readings, and they still disagree.

    `spread` is their variance's part in the last misfit. Where that is small, the model is at fault and not the steps.
    """
    gained_little = (misfits[1:] > LAGGING * misfits[:-1]) & (misfits[1:] > BOLDNESS)
    return bool(gained_little.any() and spread > misfits[-1] / 4)
