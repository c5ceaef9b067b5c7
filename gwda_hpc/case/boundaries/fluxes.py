"""Reads `[fluxes]`."""

import numpy as np

from gwda_hpc.case.boundaries.collected import Scalable
from gwda_hpc.case.boundaries.reader import Reader
from gwda_hpc.case.forcing.series import varies_in_space
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema.boundaries import Fluxes
from gwda_hpc.errors import InputError, suggest
from gwda_hpc.flow.boundaries.specified_flow import SpecifiedFlow


def read(reader: Reader, key: str, name: str, spec: Fluxes) -> None:
    """Add an inflow. A map gives each cell's rate; a total is shared by face area on an edge, else by volume."""
    cells = select(spec, reader.domain)
    shares = reader.mesh.volume[cells] * ~reader.is_fixed[cells]
    if spec.edge:
        shares = shares / reader.domain.grid.widths[cells, int(spec.edge in ("north", "south"))]
    if not spec.catchment:
        rate = reader.rate(spec.rate, cells, name, "rate")
    elif spec.follows in reader.recharges:
        rate = reader.recharges[spec.follows].scaled(np.array([spec.catchment]))
    else:
        advice = suggest(spec.follows, reader.recharges)
        raise InputError(f"follows: no recharge '{spec.follows}' with a rate or weather; {advice}")
    if spec.rate is None or not varies_in_space(spec.rate):
        rate = rate.scaled(shares / (shares.sum() or 1))
    given = bool(spec.given("rate", "catchment"))
    reader.add(SpecifiedFlow(name, cells, rate), Scalable(key, cells, "rate", given))
