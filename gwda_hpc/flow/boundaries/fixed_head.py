"""Cells whose head is given. A constraint and not a flux: other boundaries have no effect there."""

from dataclasses import dataclass

from gwda_hpc.arrays import Indices
from gwda_hpc.flow.forcing import Forcing


@dataclass(frozen=True, eq=False)
class FixedHead:
    name: str
    cells: Indices
    head: Forcing  # NaN while a cell is free
