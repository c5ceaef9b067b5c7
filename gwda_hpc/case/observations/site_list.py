"""The sites of a case while they are being read. Each kind of reading may add its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.boundaries import Boundaries
from gwda_hpc.case.observations.probes import Probe
from gwda_hpc.errors import InputError, located, suggest
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.formats.options import Section


@dataclass(frozen=True, eq=False)
class Site:
    """A named place with one series of values."""

    name: str
    point: Floats  # x, y and z, for maps and localization
    cells: Indices  # the four cells from which the head there is interpolated,
    weights: Floats  # and their weights
    errors: Section | None = None  # the keys that may give it errors of its own
    computed_from: tuple[
        int, ...
    ] = ()  # the sites that it is computed from; these need no readings of their own
    definition: str = ""  # how, in words, for `gwda check`
    probe: Probe | None = None  # what it reads in place of that head
    is_length: bool = True

    @classmethod
    def in_cell(cls, name: str, cell: int, mesh: Mesh, **more: Any) -> Self:
        return cls(name, mesh.centres[cell], np.full(4, cell), np.array([1.0, 0, 0, 0]), **more)

    def having(self, errors: Section, computed_from: tuple[int, ...] = ()) -> Self:
        return replace(self, errors=errors, computed_from=computed_from)


class SiteList:
    """Numbers the sites in the order in which they come. Names match in any letter case."""

    def __init__(
        self, exclude: list[str], model: FlowModel, boundaries: Boundaries, imported: list[Site]
    ) -> None:
        """The `imported` sites are those of a model's OBS files. Each waits for its kind to adopt it."""
        self.model, self.boundaries, self._imported = model, boundaries, imported
        self.sites: list[Site] = []
        self.piezometers = 0  # how many of the first sites read a head
        self.excluded: set[str] = set()  # case-folded names that were listed and left out
        self._exclude = {name.casefold() for name in exclude}
        self._numbers: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.sites)

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._numbers

    def adopt(self, is_own: Callable[[Site], bool]) -> None:
        """Add the imported sites of one kind."""
        for site in self._imported:
            if is_own(site) and not self.excludes(site.name):
                with located("observations.modflow"):
                    self.add(site)

    def excludes(self, name: str) -> bool:
        """Whether observations.exclude leaves out this site, which the case lists."""
        self.excluded |= {name.casefold()} & self._exclude
        return name.casefold() in self._exclude

    def add(self, site: Site) -> int:
        """Add a site, and return its number."""
        if site.name.casefold() in self._numbers:
            raise InputError(f"there are two sites named '{site.name}'")
        self._numbers[site.name.casefold()] = len(self.sites)
        self.sites.append(site)
        return len(self.sites) - 1

    def piezometer(self, name: str) -> int:
        """The number of a site that reads a head."""
        if (number := self.number(name)) >= self.piezometers:
            raise InputError(f"'{name}' is no piezometer; name one of observations.sites")
        return number

    def number(self, name: str) -> int:
        """The number of a site that has been added."""
        if name.casefold() in self.excluded:
            raise InputError(f"no site '{name}', since observations.exclude leaves it out")
        if name.casefold() not in self._numbers:
            raise InputError(f"no site '{name}'; {suggest(name, (site.name for site in self.sites))}")
        return self._numbers[name.casefold()]
