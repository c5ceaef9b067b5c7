"""Where and when [budget] takes the water budget of all members."""

from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Indices
from gwda_hpc.case.case import Case
from gwda_hpc.errors import InputError, located

MOST_ZONES = 100


class Zones(NamedTuple):
    numbers: list[int]  # as the map has them; none without a map
    zone: Indices  # of each cell, as a position among these


def budget_zones(case: Case) -> Zones:
    mesh, given = case.domain.mesh, case.spec.budget.zones
    if given is None:
        return Zones([], np.zeros(len(mesh), int))
    with located(f"{case.path}: budget.zones"):
        of_cells = (
            mesh.layer + 1 if given == "layers" else case.domain.maps.zone_numbers(given, mesh.position)
        )
        numbers, zone = np.unique(of_cells, return_inverse=True)
        if len(numbers) > MOST_ZONES:
            raise InputError(f"the map has {len(numbers)} zones; a budget takes at most {MOST_ZONES}")
    return Zones(numbers.tolist(), zone)


def budget_cycles(case: Case) -> list[int]:
    """The cycles, by index. They go by their numbers, so that nights take them where one run does."""
    every = case.spec.budget.every or (1 if case.is_compared else 0)
    last = case.cycles[-1]
    return [each.index for each in case.cycles if each is last or (every and (each.number + 1) % every == 0)]
