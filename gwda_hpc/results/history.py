"""What a run records as it goes. It is the same on every rank."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from gwda_hpc.arrays import Floats

STAGES = ("open_loop", "forecast", "analysis")
HELD_BACK = "_held_back"  # after a parameter's name, among the counts


class Rejection(IntEnum):
    """Why a reading was not used."""

    NONE = 0
    MISSING = 1
    RANGE = 2
    STUCK = 3
    SPIKE = 4
    GATE = 5


@dataclass(frozen=True)
class Loss:
    """One failure of a member, and what became of it."""

    member: int
    stage: str  # such as "open loop" or "filter"
    cycle: int
    cause: str
    replaced_by: int = -1  # the member that it became a copy of; -1 if it was dropped


class History:
    """A run's statistics, by their names in the results file. Arrays come into being when first asked for."""

    def __init__(self, cycles: int, sites: int, readings: int) -> None:
        self.at_readings: dict[str, Floats] = defaultdict(lambda: np.full(readings, np.nan))
        self.at_sites: dict[str, Floats] = defaultdict(lambda: np.full((cycles, sites), np.nan))
        self.by_cycle: dict[str, Floats] = defaultdict(lambda: np.full(cycles, np.nan))
        self.counts: dict[str, Floats] = defaultdict(lambda: np.zeros(cycles))
        self.of_sites: dict[str, Floats] = {}
        self.localization: dict[str, Floats] = {}  # by cycle, or by iteration if there are any
        self.by_iteration: dict[str, Floats] = {}
        # Written as they are, or read by a later step. Their names say which dimensions they have.
        self.other: dict[str, Floats] = {}
        self.memory, self._readings = FilterMemory(), readings
        self.of_prior: dict[str, Floats] = {}

    @property
    def trust(self) -> Floats:
        """The share of its weight that each reading has kept against the safeguards."""
        return self.other["trust"] if "trust" in self.other else np.broadcast_to(1.0, self._readings)

    def arrays(self) -> dict[str, Floats]:
        return {
            f"{group}/{name}": array
            for group, record in vars(self).items()
            if isinstance(record, dict)
            for name, array in record.items()
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for path, array in arrays.items():
            group, _, name = path.partition("/")
            if group in vars(self):
                vars(self)[group][name] = array


@dataclass
class FilterMemory:
    """What a filter carries from cycle to cycle besides its members, and from one night to the next."""

    analyses: int = 0
    inflation: float = 1.0
    reach: float | None = None  # that the automatic localization chose last
    # By site: the cycles in a row that it has been outside the gate,
    gated: dict[str, int] = field(default_factory=dict)
    widest: dict[str, float] = field(default_factory=dict)  # the largest spread that it has had,
    surprise: dict[str, float] = field(default_factory=dict)  # its last miss in standard deviations,
    conflicts: dict[str, float] = field(default_factory=dict)  # and its offset while it is in conflict
    # By site with lasting errors: their two standard deviations, its last reading's time, and their covariance then.
    errors: dict[str, list[float]] = field(default_factory=dict)
