"""Reads `[basins]`."""

from gwda_hpc.case.boundaries.reader import Reader, Scalable
from gwda_hpc.case.lines import covered_area
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema.boundaries import Inflow
from gwda_hpc.case.schema.places import Box
from gwda_hpc.errors import InputError
from gwda_hpc.flow.boundaries.specified_flow import SpecifiedFlow


def read(reader: Reader, key: str, name: str, spec: Inflow) -> None:
    """Add a total inflow, shared by area. A box covers parts of cells too, so a basin may be smaller than one."""
    region, area = spec, reader.mesh.area
    if spec.box and (covered := covered_area(spec.box, reader.domain)) is not None:
        region, area = spec.model_copy(update={"box": Box(z=spec.box.z)}), covered
    cells = reader.mesh.uppermost(select(region, reader.domain))
    if not len(cells := cells[area[cells] > 0]):
        raise InputError("it selects no active cell")
    rate = reader.rate(spec.rate, cells, name, "rate").scaled(area[cells] / area[cells].sum())
    basin = SpecifiedFlow(name, cells, rate, sinks=True)
    reader.add(basin, Scalable(key, cells, "rate", spec.rate is not None))
