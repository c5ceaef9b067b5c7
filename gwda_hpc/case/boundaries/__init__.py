"""Reads the boundaries of a case.

Each key of `BoundarySections` has a module of its name here, whose `read(reader, key, name, spec)` takes one entry.
A module may also have `implied(reader)`, which gives the entries of a section that the case leaves out.
"""

from importlib import import_module
from typing import Any

from gwda_hpc.case.boundaries.reader import Boundaries, Reader, Scalable
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.schema import CaseFile
from gwda_hpc.case.schema.boundaries import BoundarySections
from gwda_hpc.errors import located
from gwda_hpc.flow.aquifer import Aquifer

__all__ = ["Boundaries", "Scalable", "read_boundaries"]

# The order of reading is that of the budget's terms in results. Fixed heads lead, since the others must avoid them,
# and recharge precedes the fluxes that follow it. All other sections come after these, in the schema's order.
READ_FIRST = ("fixed_heads", "wells", "recharge", "basins", "fluxes")


def read_boundaries(spec: CaseFile, domain: Domain, aquifer: Aquifer) -> Boundaries:
    """The boundaries of the case's MODFLOW model, if it has one, and then those of its sections."""
    reader = Reader(domain, aquifer, spec.parameters)
    for kind, boundary in domain.modflow.boundaries if domain.modflow else ():
        with located(f"modflow: {boundary.name}"):
            reader.add_imported(kind, boundary)
    for section in dict.fromkeys([*READ_FIRST, *BoundarySections.model_fields]):
        module, entries = import_module(f"{__name__}.{section}"), getattr(spec, section)
        if not entries and hasattr(module, "implied"):
            entries = module.implied(reader)
        for key, name, entry in _named(section, entries if isinstance(entries, list) else [entries]):
            with located(key):
                module.read(reader, key, name, entry)
    return reader.found


def _named(section: str, entries: list[Any]) -> list[tuple[str, str, Any]]:
    """Each entry with its key and its name, which is the section's unless it has one."""
    unnamed = [section] if len(entries) == 1 else [f"{section}[{index}]" for index in range(len(entries))]
    return [
        (f"{section}.{entry.name}" if entry.name else default, entry.name or default, entry)
        for entry, default in zip(entries, unnamed, strict=True)
    ]
