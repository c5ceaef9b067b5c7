"""The sites of a case while they are being read. Each kind of reading may add its own."""

from dataclasses import dataclass

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Site:
    """A named place with one series of values."""

    name: str
    point: Floats  # x, y and z, for maps and localization
    cells: Indices  # the four cells from which the head there is interpolated,
    weights: Floats  # and their weights
    errors: schema.Site | schema.HeadDifference  # the keys that may give it errors of its own
    computed_from: tuple[
        int, ...
    ] = ()  # the sites that it is computed from; these need no readings of their own
    definition: str = ""  # how, in words, for `gwda check`


class SiteList:
    """Numbers the sites in the order in which they come. Names match in any letter case."""

    def __init__(self, exclude: list[str]) -> None:
        self.sites: list[Site] = []
        self.piezometers = 0  # how many of the first sites read a head
        self.excluded: set[str] = set()  # case-folded names that were listed and left out
        self._exclude = {name.casefold() for name in exclude}
        self._numbers: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.sites)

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
