"""How far the head in a piezometer has fallen since the start."""

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.observations.quantities.base import Derivative, Heads, Quantity


class Drawdown(Quantity):
    name = "drawdown"
    key = "drawdowns"
    sign = -1
    uses_initial_head = True

    def simulate(self, heads: Heads, site: Indices) -> Floats:
        return heads.initial(site) - heads.at(site)

    def derivatives(self, site: Indices) -> list[Derivative]:
        return [Derivative(site, -1), Derivative(site, 1, initial=True)]
