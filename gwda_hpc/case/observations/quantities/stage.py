"""The level of the water in a routed stream or a lake."""

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.gauges import add_gauges
from gwda_hpc.case.observations.probes import Gauge, LakeStage
from gwda_hpc.case.observations.quantities.base import Heads, Quantity
from gwda_hpc.case.observations.site_list import SiteList


class Stage(Quantity):
    name = "stage"
    key = "stages"
    has_range = False
    needs_own_sites = True

    def add_sites(self, spec: schema.Observations, domain: Domain, sites: SiteList) -> None:
        sites.adopt(lambda site: site.is_length and isinstance(site.probe, Gauge | LakeStage))
        add_gauges(spec, domain, sites, of_flows=False)

    def simulate(self, heads: Heads, site: Indices) -> Floats:
        return heads.in_step(site)

    def signal(self, value: Floats, first: Floats) -> Floats:
        """None, since the level of a stage says nothing of its error."""
        return 0 * value
