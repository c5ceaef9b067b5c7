"""The connectivity function of a facies."""

import numpy as np
from scipy import ndimage

from gwda_hpc.arrays import Floats, Mask


def connectivity(inside: Mask, axis: int = -1) -> Floats:
    """The chance that two cells of a facies are joined through it, for lags of 0, 1, ... cells along an axis.

    `inside` marks the facies. Cells join by their faces (Pardo-Iguzquiza and Dowd, 2003). NaN at a lag without such a
    pair.
    """
    body = np.moveaxis(ndimage.label(inside)[0], axis, 0)
    shares = np.full(len(body), np.nan)
    for lag in range(len(body)):
        first, second = body[: len(body) - lag], body[lag:]
        if pairs := np.count_nonzero(both := (first > 0) & (second > 0)):
            shares[lag] = np.count_nonzero(both & (first == second)) / pairs
    return shares
