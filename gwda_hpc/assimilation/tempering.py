"""The steps of the ensemble smoother with multiple data assimilation (Emerick and Reynolds, 2013)."""

import numpy as np

from gwda_hpc.arrays import Floats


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
