"""One file for each kind of boundary."""

from gwda_hpc.flow.boundaries.base import Boundary, Flux
from gwda_hpc.flow.boundaries.fixed_head import FixedHead
from gwda_hpc.flow.boundaries.general_head import GeneralHead
from gwda_hpc.flow.boundaries.specified_flow import SpecifiedFlow

__all__ = ["Boundary", "FixedHead", "Flux", "GeneralHead", "SpecifiedFlow"]
