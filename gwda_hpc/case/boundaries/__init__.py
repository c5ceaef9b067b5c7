"""Reads the boundaries of a case.

Each key of `BoundarySections` has a module of its name here, whose `read(reader, key, name, spec)` takes one entry.
A module may also have `implied(reader)`, which gives the entries of a section that the case leaves out, and
`finish(reader)`, which follows its last entry.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any

from gwda_hpc.case.boundaries.collected import Boundaries, Scalable
from gwda_hpc.case.boundaries.reader import Reader
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.forcing.foresight import Foreseen
from gwda_hpc.case.schema import CaseFile
from gwda_hpc.case.schema.boundaries import BoundarySections
from gwda_hpc.errors import located
from gwda_hpc.flow.aquifer import Aquifer

__all__ = ["Boundaries", "Scalable", "entry_named", "read_boundaries"]

# The order of reading is that of the budget's terms in results. The imported model leads, with its changes. The others
# must avoid fixed heads, and recharge precedes the fluxes that follow it. The rest come in the schema's order.
READ_FIRST = ("changes", "fixed_heads", "wells", "recharge", "basins", "fluxes")


def read_boundaries(spec: CaseFile, domain: Domain, aquifer: Aquifer, foreseen: Foreseen) -> Boundaries:
    """The boundaries of the case's MODFLOW model, if it has one, and then those of its sections."""
    reader = Reader(domain, aquifer, spec.parameters)
    for section in dict.fromkeys([*READ_FIRST, *BoundarySections.model_fields]):
        module, entries = import_module(f"{__name__}.{section}"), getattr(spec, section)
        if not entries and hasattr(module, "implied"):
            entries = module.implied(reader)
        for index, (key, name, entry) in enumerate(_named(section, entries)):
            reader.domain = replace(domain, foreseen=frozenset(foreseen.get((section, index), ())))
            with located(key):
                module.read(reader, key, name, entry)
        if hasattr(module, "finish"):
            module.finish(reader)
    return reader.found


def entry_named(spec: CaseFile, boundary: str | None) -> Any:
    """The entry that gives the boundary of this name. For one of a MODFLOW model, its change or None."""
    named = (
        each for section in BoundarySections.model_fields for each in _named(section, getattr(spec, section))
    )
    return next((entry for _, name, entry in named if name == boundary), None)


def _named(section: str, given: Any) -> list[tuple[str, str, Any]]:
    """Each entry with its key and its name, which is the section's unless it has one."""
    entries = given if isinstance(given, list) else [given]
    unnamed = [section] if len(entries) == 1 else [f"{section}[{index}]" for index in range(len(entries))]
    return [
        (f"{section}.{entry.name}" if entry.name else default, entry.name or default, entry)
        for entry, default in zip(entries, unnamed, strict=True)
    ]
