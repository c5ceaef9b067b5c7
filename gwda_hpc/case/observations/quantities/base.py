"""What an observed quantity is: how it follows from a member, where it is read, and in which unit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.site_list import SiteList
from gwda_hpc.case.schema.observations import ReadingsFiles
from gwda_hpc.errors import InputError


class Heads(NamedTuple):
    """What the members give at the sites: a head, or whatever a site's probe reads.

    Each function takes one site for each reading, and returns (members, ..., readings).
    """

    at: Callable[[Indices], Floats]  # at the time of each reading
    initial: Callable[[Indices], Floats]  # at the start of the run
    in_step: Callable[[Indices], Floats]  # in each reading's step, through which a flow is constant


class Derivative(NamedTuple):
    """The constant derivative of some readings by the head at one site each."""

    site: Indices
    value: float | Floats  # for all the readings, or for each
    initial: bool = False  # by the head at the start, and not at the reading's time


class Quantity(ABC):
    """One kind of reading in one case. No code outside its own file asks which kind it has."""

    name: ClassVar[str]  # in messages, results and pictures
    key: ClassVar[str]  # in [observations]
    units: ClassVar[str] = "{L}"  # in the case's length L and time T
    sign: ClassVar[int] = 1  # -1 if it falls as its site's own quantity rises
    has_range: ClassVar[bool] = True  # whether quality.range applies
    uses_initial_head: ClassVar[bool] = False
    needs_own_sites: ClassVar[bool] = False  # a case then has this kind if it has such a site

    def add_sites(self, spec: schema.Observations, domain: Domain, sites: SiteList) -> None:  # noqa: B027
        """Add the sites at which this kind is read. One that adds none is read at the piezometers."""

    def files(self, spec: schema.Observations) -> list[schema.ReadingsFile]:
        """The tables of its readings. By default, its key lists them."""
        return as_files(getattr(spec, self.key))

    @abstractmethod
    def simulate(self, heads: Heads, site: Indices) -> Floats:
        """Compute each member's value of the readings at these sites, in the shape that `heads` gives."""

    def derivatives(self, site: Indices) -> list[Derivative] | None:
        """The derivatives of `simulate`. Self-calibration refuses a kind that gives none."""
        return None

    def signal(self, value: Floats, first: Floats) -> Floats:
        """The size of which observations.relative_error is a share. `first` is the site's first value."""
        return value


def as_files(listed: ReadingsFiles, site: str | None = None) -> list[schema.ReadingsFile]:
    """Spell out the tables that a key lists. With a `site`, they are read for that one alone."""
    given = listed if isinstance(listed, list) else [listed]
    files = [schema.ReadingsFile(file=each) if isinstance(each, str) else each for each in given]
    for file in (file for file in files if site and file.site not in (None, site)):
        raise InputError(
            f"observations: {file.file} is listed for '{site}', so its 'site' cannot be '{file.site}'"
        )
    return [file.model_copy(update={"site": site}) for file in files] if site else files
