"""Reads `[general_heads]`."""

from gwda_hpc.case.boundaries.reader import Reader
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema.boundaries import GeneralHeads
from gwda_hpc.flow.boundaries.general_head import GeneralHead


def read(reader: Reader, key: str, name: str, spec: GeneralHeads) -> None:
    """Add leakage between the cells of a region and an outside head."""
    cells = select(spec, reader.domain)
    conductance, scalable = reader.leakage(key, name, spec, cells)
    reader.add(GeneralHead(name, cells, reader.level(spec, "head", cells, name), conductance), scalable)
