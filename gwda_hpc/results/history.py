"""What a run records as it goes. Small: nothing here grows with the cells or the members."""

from collections import defaultdict

import numpy as np

from gwda_hpc.arrays import Floats

STAGES = ("open_loop", "forecast", "analysis")


class History:
    """Arrays come into being, full of NaN, when first asked for. Keys are names in the results file."""

    def __init__(self, cycles: int, sites: int, readings: int) -> None:
        self.at_readings: dict[str, Floats] = defaultdict(lambda: np.full(readings, np.nan))
        self.at_sites: dict[str, Floats] = defaultdict(lambda: np.full((cycles, sites), np.nan))
        self.by_cycle: dict[str, Floats] = defaultdict(lambda: np.full(cycles, np.nan))
        self.of_prior: dict[str, float] = {}
