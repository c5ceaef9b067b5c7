"""Conditioning on point measurements by simple kriging of the misfit (Journel and Huijbregts, 1978)."""

import numpy as np
from scipy import linalg

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.errors import InputError
from gwda_hpc.geostat.covariance import Covariance


class Conditioning:
    """Conditions draws of a field with zero mean and unit variance on measurements at some of its points."""

    def __init__(
        self, covariance: Covariance, points: Floats, measured: Indices, values: Floats, error: Floats
    ):
        self._covariance, self._points = covariance, points
        self.measured, self._values, self.error = measured, values, error
        matrix = covariance.between(points[measured], points[measured]) + np.diag(error**2)
        if linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0] < 1e-10:
            raise InputError(
                "exact measurements lie too close together for this covariance; give them an 'error'"
            )
        self._factor = linalg.cho_factor(matrix)

    def apply(self, fields: Floats, noise: Floats) -> None:
        """Make `fields`, (members, points), honour the measurements. `noise` is standard normal."""
        misfit = self._values + self.error * noise - fields[:, self.measured]
        weights = linalg.cho_solve(self._factor, misfit.T).T
        sources = self._points[self.measured]
        for block in blocks(len(self._points), (1 << 20) // max(len(sources), len(fields))):
            fields[:, block] += weights @ self._covariance.between(sources, self._points[block])
