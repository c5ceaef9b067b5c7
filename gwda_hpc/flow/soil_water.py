"""The daily water balance of a root zone, after FAO-56 (Allen et al., 1998, equations 84 to 88)."""

import numpy as np

from gwda_hpc.arrays import Floats


def percolation(rain: Floats, demand: Floats, available: float, readily: float) -> Floats:
    """What leaves the root zone downward each day, from field capacity on.

    `demand` is the crop's evapotranspiration without stress. `available` is the water between field capacity and
    wilting, and `readily` the share of it that the crop takes without stress.
    """
    depletion, drained = 0.0, np.empty(len(rain))
    for day, (wetting, wanted) in enumerate(zip(rain.tolist(), demand.tolist(), strict=True)):
        stress = min((available - depletion) / ((1 - readily) * available), 1)
        depletion += stress * wanted - wetting
        drained[day] = max(-depletion, 0)
        depletion = min(max(depletion, 0), available)
    return drained
