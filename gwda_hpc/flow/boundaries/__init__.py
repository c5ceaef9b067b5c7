"""One file for each kind of boundary."""

from gwda_hpc.flow.boundaries.base import Boundary, Exchange, Flux, Given, Ramps
from gwda_hpc.flow.boundaries.drain import Drain
from gwda_hpc.flow.boundaries.evapotranspiration import Evapotranspiration
from gwda_hpc.flow.boundaries.fixed_head import FixedHead
from gwda_hpc.flow.boundaries.general_head import GeneralHead
from gwda_hpc.flow.boundaries.river import River
from gwda_hpc.flow.boundaries.specified_flow import SpecifiedFlow
from gwda_hpc.flow.boundaries.throttled_well import ThrottledWell

__all__ = [
    "Boundary",
    "Drain",
    "Evapotranspiration",
    "Exchange",
    "FixedHead",
    "Flux",
    "GeneralHead",
    "Given",
    "Ramps",
    "River",
    "SpecifiedFlow",
    "ThrottledWell",
]
