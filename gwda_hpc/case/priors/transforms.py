"""The transforms between physical values and those that the filter treats as Gaussian."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError

LOG_OF_BASE = {"log10": np.log(10), "ln": 1.0}


@dataclass(frozen=True)
class Transform:
    """A parameter's transform: "log10", "ln" or "none". `forward` takes physical values, and `back` returns them."""

    name: str

    @property
    def is_logarithm(self) -> bool:
        return self.name in LOG_OF_BASE

    def forward(self, physical: Floats) -> Floats:
        if not self.is_logarithm:
            return physical
        if (physical <= 0).any():
            raise InputError(f"{physical.min():g} has no logarithm; give physical values, above zero")
        return np.log(physical) / LOG_OF_BASE[self.name]

    def back(self, values: Floats) -> Floats:
        # exp is several times faster than a power of ten.
        return np.exp(values * LOG_OF_BASE[self.name]) if self.is_logarithm else values
