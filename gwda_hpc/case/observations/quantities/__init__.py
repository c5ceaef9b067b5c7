"""The kinds of reading. Each is one file here, and is found by its key in [observations]."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from gwda_hpc.case import schema
from gwda_hpc.case.observations.quantities.base import Quantity


@cache
def kinds() -> list[type[Quantity]]:
    """Every kind, in the order of their keys in the schema. Heads come first."""
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    keys = list(schema.Observations.model_fields)
    return sorted(Quantity.__subclasses__(), key=lambda kind: keys.index(kind.key))
