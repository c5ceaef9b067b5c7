"""Reads `[drains]`."""

from gwda_hpc.case.boundaries.reader import Reader
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema.boundaries import Drains
from gwda_hpc.flow.boundaries.drain import Drain


def read(reader: Reader, key: str, name: str, spec: Drains) -> None:
    """Add a drain to each cell of a region."""
    cells = select(spec, reader.domain)
    conductance, scalable = reader.leakage(key, name, spec, cells)
    reader.add(Drain(name, cells, reader.level(spec, "elevation", cells, name), conductance), scalable)
