"""What a run records as it goes. It is the same on every rank."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats

STAGES = ("open_loop", "forecast", "analysis")


@dataclass(frozen=True)
class Loss:
    member: int
    stage: str  # such as "open loop" or "filter"
    cycle: int
    cause: str
    replaced_by: int = -1  # the member that it became a copy of; -1 if it was dropped


class History:
    """Arrays come into being when first asked for. Keys are names in the results file."""

    def __init__(self, cycles: int, sites: int, readings: int) -> None:
        self.at_readings: dict[str, Floats] = defaultdict(lambda: np.full(readings, np.nan))
        self.at_sites: dict[str, Floats] = defaultdict(lambda: np.full((cycles, sites), np.nan))
        self.by_cycle: dict[str, Floats] = defaultdict(lambda: np.full(cycles, np.nan))
        self.counts: dict[str, Floats] = defaultdict(lambda: np.zeros(cycles))
        self.by_iteration: dict[str, Floats] = {}
        # Written as they are, or read by a later step. Their names say which dimensions they have.
        self.other: dict[str, Floats] = {}
        self.of_prior: dict[str, Floats] = {}

    def arrays(self) -> dict[str, Floats]:
        return {
            f"{group}/{name}": array for group, record in vars(self).items() for name, array in record.items()
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for path, array in arrays.items():
            group, _, name = path.partition("/")
            if group in vars(self):
                vars(self)[group][name] = array
