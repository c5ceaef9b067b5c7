"""Our sites and recharge for the set-up of Hendricks Franssen and Kinzelbach (2009)."""

import numpy as np

from gwda_hpc.arrays import Floats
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
LATER_MM = [
    *(70, 28, 34, 8, 20, 36, 6, 4, 10, 62, 24, 38),
    *(26, 40, 32, 58, 22, 4, 12, 66, 18, 30, 20, 52),
]
RECHARGE_LOG_DEVIATION = 0.3


def data() -> dict[str, bytes]:
    """The example's data files, by name: the sites and the recharge.

    They include the recharge of the two predictions: two other years, and a steady 360 mm a year.
    """
    years = {"recharge": (RECHARGE_MM, 0), "later": (LATER_MM, 24), "mean": ([30], 48)}
    maps = {f"{name}.npy": npy(_recharge(*months).squeeze()) for name, months in years.items()}
    return {"sites.csv": _sites(), **maps}


def _sites() -> bytes:
    """Four columns by seven rows: the field varies faster in y."""
    cells = [(column, row) for row in range(6, 55, 8) for column in range(8, 54, 15)]
    return csv(
        "name,x,y", [(f"P{n:02}", CELL * (i - 0.5), CELL * (j - 0.5)) for n, (i, j) in enumerate(cells, 1)]
    )


def _recharge(millimetres: list[int], first: int) -> Floats:
    """A log-normal field for each month, in m/s. Its variance grows with its mean, as in the paper."""
    points = CELL * np.indices((1, CELLS, CELLS), dtype=float).reshape(3, -1)[::-1].T
    field = GaussianField(Covariance("spherical", (600, 600, 1)), points, np.full(3, float(CELL)), points[0])
    maps = np.array(
        [field.draw(stream(0, "monthly recharge", cycle=first + month)) for month in range(len(millimetres))]
    )
    maps = np.exp(RECHARGE_LOG_DEVIATION * maps)
    maps *= np.c_[millimetres] * 1e-3 / MONTH / maps.mean(axis=1, keepdims=True)
    return maps.reshape(-1, CELLS, CELLS)
