"""Boundaries, one file for each kind. This package exports only what all kinds share, and the fixed head."""

from gwda_hpc.flow.boundaries.base import Boundary, Exchange, Flux, Given, Ramps, Term
from gwda_hpc.flow.boundaries.fixed_head import FixedHead

__all__ = ["Boundary", "Exchange", "FixedHead", "Flux", "Given", "Ramps", "Term"]
