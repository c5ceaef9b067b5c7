"""The head in one piezometer less that in another: a gradient along the flow, or across an aquitard."""

from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.quantities.base import Derivative, Heads, Quantity, as_files
from gwda_hpc.case.observations.site_list import SiteList
from gwda_hpc.errors import InputError, located


class HeadDifference(Quantity):
    """A difference of two heads. Each is a site of its own, midway between its piezometers."""

    name = "head difference"
    key = "head_differences"
    has_range = False

    def __init__(self) -> None:
        self._pairs: dict[int, tuple[int, int]] = {}  # by the number of the difference's own site

    def add_sites(self, spec: schema.Observations, domain: Domain, sites: SiteList) -> None:
        for entry in (each for each in spec.head_differences if not sites.excludes(each.name)):
            with located(f"observations.{self.key}.{entry.name}"):
                pair = sites.piezometer(entry.site), sites.piezometer(entry.minus)
                first, second = (sites.sites[number] for number in pair)
                if (
                    not (first.probe or second.probe)
                    and np.array_equal(first.cells, second.cells)
                    and np.array_equal(first.weights, second.weights)
                ):
                    raise InputError(
                        f"the model has one head for '{entry.site}' and '{entry.minus}'; check their layers"
                    )
                site = replace(
                    first,
                    name=entry.name,
                    point=(first.point + second.point) / 2,
                    errors=entry,
                    probe=None,
                    computed_from=pair,
                    definition=f"{first.name} less {second.name}",
                )
                self._pairs[sites.add(site)] = pair

    def files(self, spec: schema.Observations) -> list[schema.ReadingsFile]:
        return [file for entry in spec.head_differences for file in as_files(entry.readings, entry.name)]

    def simulate(self, heads: Heads, site: Indices) -> Floats:
        first, second = self._piezometers(site)
        return heads.at(first) - heads.at(second)

    def derivatives(self, site: Indices) -> list[Derivative]:
        first, second = self._piezometers(site)
        return [Derivative(first, 1), Derivative(second, -1)]

    def _piezometers(self, site: Indices) -> Indices:
        return np.array([self._pairs[number] for number in site.tolist()]).T
