"""Levels whose crossing a forecast watches."""

import re
from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.case.case import Case
from gwda_hpc.errors import InputError, located, suggest


@dataclass(frozen=True, eq=False)
class Threshold:
    name: str
    sites: list[int]  # none: every cell. One: its head. Two: the first's head less the second's
    level: Floats  # NaN in cells that are not watched
    is_upper: bool

    @property
    def size(self) -> int:
        return len(self.level)

    def is_crossed(self, heads: Floats) -> Mask:
        """From (..., sites or cells) to (..., size)."""
        if self.sites:
            heads = heads[..., self.sites[:1]] - heads[..., self.sites[1:]].sum(axis=-1, keepdims=True)
        return heads > self.level if self.is_upper else heads < self.level


def read_thresholds(case: Case) -> list[Threshold]:
    found: dict[str, Threshold] = {}
    names = [name.casefold() for name in case.sites.names]
    for spec in case.spec.forecast.thresholds:
        with located(f"{case.path}: forecast.thresholds.{spec.name}"):
            if spec.name in found or not re.fullmatch(r"\w[\w .-]*", spec.name):
                raise InputError(
                    "each threshold needs its own name, of letters, digits, blanks, dots and dashes"
                )
            sites = [name for name in (spec.site, spec.minus) if name]
            for name in (name for name in sites if name.casefold() not in names):
                raise InputError(f"no site '{name}'; {suggest(name, case.sites.names)}")
            given = spec.above if spec.below is None else spec.below
            level = case.domain.maps.with_gaps(
                given or 0.0, np.zeros(1, int) if sites else case.domain.mesh.position
            )
            found[spec.name] = Threshold(
                spec.name, [names.index(name.casefold()) for name in sites], level, spec.below is None
            )
    return list(found.values())
