"""The hydraulic head in a piezometer."""

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.piezometers import piezometer
from gwda_hpc.case.observations.probes import Gauge, LakeStage
from gwda_hpc.case.observations.quantities.base import Derivative, Heads, Quantity
from gwda_hpc.case.observations.site_list import SiteList
from gwda_hpc.case.points import read_points
from gwda_hpc.errors import located


class Head(Quantity):
    name = "head"
    key = "heads"

    def add_sites(self, spec: schema.Observations, domain: Domain, sites: SiteList) -> None:
        with located("observations.sites"):
            for place, point in read_points(spec.sites, schema.Site, domain) if spec.sites else ():
                if not sites.excludes(point.name):
                    with located(place):
                        sites.add(piezometer(point, domain, sites))
        sites.adopt(lambda site: not isinstance(site.probe, Gauge | LakeStage))
        sites.piezometers = len(sites)

    def simulate(self, heads: Heads, site: Indices) -> Floats:
        return heads.at(site)

    def derivatives(self, site: Indices) -> list[Derivative]:
        return [Derivative(site, 1)]

    def signal(self, value: Floats, first: Floats) -> Floats:
        """The drawdown, since the level of a head says nothing of its error."""
        return first - value
