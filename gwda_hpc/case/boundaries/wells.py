"""Reads `[[wells]]`."""

import numpy as np

from gwda_hpc.case.boundaries.reader import Reader, Scalable
from gwda_hpc.case.lines import well_cells
from gwda_hpc.case.schema.boundaries import Well
from gwda_hpc.errors import InputError, warn
from gwda_hpc.flow.boundaries import Boundary
from gwda_hpc.flow.boundaries.specified_flow import SpecifiedFlow
from gwda_hpc.flow.boundaries.throttled_well import ThrottledWell


def read(reader: Reader, key: str, name: str, spec: Well) -> None:
    """Add a well, whose cells share its rate."""
    (cells, shares), mesh, aquifer = well_cells(spec, reader.domain), reader.mesh, reader.aquifer
    rate = reader.rate(spec.rate, cells, name, "rate").scaled(shares)
    well: Boundary = SpecifiedFlow(name, cells, rate)
    if spec.throttle:
        if not (empties := aquifer.convertible[cells] | bool(aquifer.soil)).any():
            raise InputError("'throttle' has no effect in a cell that cannot empty")
        flows = rate.values * rate.pattern
        if spec.rate is not None and flows.min() >= 0 and flows.any():
            warn(f"{key}.throttle has no effect on a well that only injects")
        bottom = np.where(empties, mesh.bottom[cells], -np.inf)
        well = ThrottledWell(name, cells, rate, bottom, spec.throttle * mesh.thickness[cells])
    reader.add(well, Scalable(key, cells, "rate", spec.rate is not None))
