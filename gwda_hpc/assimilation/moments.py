"""Ensemble mean and variance from sums, which ranks and batches can form apart and then add."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation import _moments


def shifted_sums(members: Floats, shift: Floats, sums: Floats | None = None) -> Floats:
    """The sums over the members of (x - shift) and of its square, (2, n), added to `sums` if given.

    A shift near the mean keeps the digits.
    """
    sums = np.zeros((2, len(shift))) if sums is None else sums
    _moments.add_shifted_sums(members, shift, sums)
    return sums


def offset_and_variance(sums: Floats, members: int) -> tuple[Floats, Floats]:
    """The mean less the shift, and the variance, from the `shifted_sums` of all members."""
    offset = sums[0] / members
    return offset, np.maximum(sums[1] - offset * sums[0], 0) / (members - 1)


def summarize(sums: Floats, members: int) -> dict[str, float]:
    """A variable's error and spread, averaged over its values. The errors are the mean's, if the shift is the truth."""
    offset, variance = offset_and_variance(sums, members)
    return {
        "aae": float(abs(offset).mean()),
        "rmse": float(np.sqrt((offset**2).mean())),
        "aesd": float(np.sqrt(variance).mean()),
        "spread": float(np.sqrt(variance.mean())),
    }
