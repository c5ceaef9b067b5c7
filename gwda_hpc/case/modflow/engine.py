"""Chooses who solves an imported model: the native engine, or MODFLOW's own library."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from gwda_hpc.case import schema
from gwda_hpc.case.modflow.library import find_library
from gwda_hpc.case.modflow.rewriting.copying import Copy
from gwda_hpc.case.modflow.simulation import Simulation, read_simulation
from gwda_hpc.case.modflow.support import UnsupportedError
from gwda_hpc.errors import InputError, warn


@dataclass(frozen=True)
class Engine:
    """MODFLOW's library as the solver of a case."""

    library: Path
    reason: str
    timeout: float | None

    @property
    def description(self) -> str:
        return f"MODFLOW's engine, {self.reason} ({self.library})"


def read_for_engine(
    spec: schema.Modflow, folder: Path, without: Collection[str]
) -> tuple[Simulation, Engine | None]:
    """Read the simulation, and give MODFLOW's engine if that is to solve it."""
    library, advice = None, 'modflow.engine = "auto" would let MODFLOW itself solve this model'
    try:
        if spec.engine != "native":
            library = find_library(folder / spec.library if spec.library else None)
    except InputError as missing:
        if spec.engine == "modflow" or spec.library:
            raise
        advice = f"MODFLOW itself can solve this model, but {missing}"
    try:
        model = read_simulation(folder / spec.simulation, without, borrows=bool(library))
    except UnsupportedError as refusal:
        raise (
            refusal if refusal.is_final else UnsupportedError(refusal.blockers, refusal.fault, advice)
        ) from None

    if not (library and (model.blockers or spec.engine == "modflow")):
        for key in spec.given("library", "timeout"):
            warn(f"modflow.{key} has no effect, since the native engine solves this model")
        return model, None
    lacking = ", ".join(model.blockers.features)
    reason = "as modflow.engine asks" if spec.engine == "modflow" else f"since the native one lacks {lacking}"
    # The results now depend on all of its files, such as the solver's.
    files = list(dict.fromkeys([*model.files, *Copy(model.path, None, lambda _: None).files]))
    return replace(model, files=files), Engine(library, reason, spec.timeout)
