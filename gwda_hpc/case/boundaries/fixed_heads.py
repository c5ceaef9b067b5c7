"""Reads `[fixed_heads]`."""

from gwda_hpc.case.boundaries.reader import Reader
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema.boundaries import FixedHeads
from gwda_hpc.errors import InputError
from gwda_hpc.flow.boundaries import FixedHead


def read(reader: Reader, key: str, name: str, spec: FixedHeads) -> None:
    """Fix the heads of a region, in which none may be fixed already."""
    cells = select(spec, reader.domain)
    reader.reserve_name(name)
    head = reader.level(spec, "head", cells, name)
    if (taken := reader.is_fixed[cells]).any():
        raise InputError(
            f"{reader.mesh.describe(cells[taken][0])} has a fixed head already; narrow one with 'box'"
        )
    reader.add_fixed(key, FixedHead(name, cells, head))
