"""A volume per time: a stream's discharge or gain, or the flow through a boundary."""

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.gauges import add_gauges
from gwda_hpc.case.observations.quantities.base import Heads, Quantity
from gwda_hpc.case.observations.site_list import SiteList


class Flow(Quantity):
    name = "flow"
    key = "flows"
    units = "{L}3 {T}-1"
    has_range = False
    needs_own_sites = True

    def add_sites(self, spec: schema.Observations, domain: Domain, sites: SiteList) -> None:
        sites.adopt(lambda site: not site.is_length)
        add_gauges(spec, domain, sites, of_flows=True)

    def simulate(self, heads: Heads, site: Indices) -> Floats:
        return heads.in_step(site)
