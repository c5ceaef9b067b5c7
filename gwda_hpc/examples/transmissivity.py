"""Our sites and recharge for the set-up of Hendricks Franssen and Kinzelbach (2009)."""

import numpy as np

from gwda_hpc.assimilation.streams import stream
from gwda_hpc.examples.fields import csv, npy
from gwda_hpc.geostat.covariance import Covariance
from gwda_hpc.geostat.gaussian import GaussianField

CELL, CELLS = 100, 60
MONTH = 730 * 86400 / 24  # seconds
# Wet winters and dry summers, 360 mm a year on average.
RECHARGE_MM = [
    *(45, 62, 30, 12, 38, 8, 10, 22, 40, 58, 80, 55),
    *(56, 30, 12, 10, 8, 2, 2, 2, 4, 48, 40, 46),
]
RECHARGE_LOG_DEVIATION = 0.3


def data() -> dict[str, bytes]:
    return {"sites.csv": _sites(), "recharge.npy": _recharge()}


def _sites() -> bytes:
    """Four columns by seven rows: the field varies faster in y."""
    cells = [(column, row) for row in range(6, 55, 8) for column in range(8, 54, 15)]
    return csv(
        "name,x,y", [(f"P{n:02}", CELL * (i - 0.5), CELL * (j - 0.5)) for n, (i, j) in enumerate(cells, 1)]
    )


def _recharge() -> bytes:
    """A log-normal field for each month, in m/s. Its variance grows with its mean, as in the paper."""
    points = CELL * np.indices((1, CELLS, CELLS), dtype=float).reshape(3, -1)[::-1].T
    field = GaussianField(Covariance("spherical", (600, 600, 1)), points, np.full(3, float(CELL)), points[0])
    maps = np.array([field.draw(stream(0, "monthly recharge", cycle=month)) for month in range(24)])
    maps = np.exp(RECHARGE_LOG_DEVIATION * maps)
    maps *= np.c_[RECHARGE_MM] * 1e-3 / MONTH / maps.mean(axis=1, keepdims=True)
    return npy(maps.reshape(24, CELLS, CELLS))
