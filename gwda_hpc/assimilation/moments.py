"""Ensemble mean and variance from sums, which ranks and batches can form apart and then add."""

import numpy as np

from gwda_hpc.arrays import Floats, blocks


def shifted_sums(members: Floats, shift: Floats) -> Floats:
    """(2, n): the sums of (x - shift) and of its square. A shift near the mean keeps the digits."""
    sums = np.zeros((2, members.shape[1]))
    for rows in blocks(len(members), (1 << 15) // max(len(shift), 1)):  # so that the deviations stay in cache
        deviation = members[rows] - shift
        ones = np.ones(len(deviation))
        sums[0] += ones @ deviation
        deviation *= deviation
        sums[1] += ones @ deviation
    return sums


def offset_and_variance(sums: Floats, members: int) -> tuple[Floats, Floats]:
    """From the `shifted_sums` of all members: the mean less the shift, and the variance."""
    offset = sums[0] / members
    return offset, np.maximum(sums[1] - offset * sums[0], 0) / (members - 1)


def summarize(sums: Floats, members: int) -> dict[str, float]:
    """Averages over a variable's values. The errors are those of the mean, if the shift was the truth."""
    offset, variance = offset_and_variance(sums, members)
    return {
        "aae": float(abs(offset).mean()),
        "rmse": float(np.sqrt((offset**2).mean())),
        "aesd": float(np.sqrt(variance).mean()),
        "spread": float(np.sqrt(variance.mean())),
    }
