"""The hydraulic head in a piezometer."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.quantities.base import Derivative, Heads, Quantity
from gwda_hpc.case.observations.site_list import Site, SiteList
from gwda_hpc.case.points import read_points
from gwda_hpc.errors import InputError, located


class Head(Quantity):
    name = "head"
    key = "heads"

    def add_sites(self, spec: schema.Observations, domain: Domain, sites: SiteList) -> None:
        with located("observations.sites"):
            for place, point in read_points(spec.sites, schema.Site, domain):
                if not sites.excludes(point.name):
                    with located(place):
                        sites.add(_piezometer(point, domain))
            if not sites:
                raise InputError("all are excluded")
        sites.piezometers = len(sites)

    def simulate(self, heads: Heads, site: Indices) -> Floats:
        return heads.at(site)

    def derivatives(self, site: Indices) -> list[Derivative]:
        return [Derivative(site, 1)]

    def signal(self, value: Floats, first: Floats) -> Floats:
        """The drawdown, since the level of a head says nothing of its error."""
        return first - value


def _piezometer(point: schema.Site, domain: Domain) -> Site:
    """It is as high as the centre of its cell."""
    mesh, cell = domain.mesh, domain.cell_of(point)
    if point.x is None or point.y is None:
        x, y, cells, weights = mesh.x[cell], mesh.y[cell], np.full(4, cell), np.array([1.0, 0, 0, 0])
    else:
        x, y, (cells, weights) = point.x, point.y, domain.grid.interpolation(point.x, point.y, cell)
    return Site(point.name, np.array([x, y, mesh.centres[cells[weights.argmax()], 2]]), cells, weights, point)
