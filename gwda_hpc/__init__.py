"""Ensemble data assimilation for groundwater, over MPI and PETSc.

The interfaces are the `gwda` command, the case file, the results file and the names in `__all__`.
Everything else is internal.
"""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gwda_hpc.errors import GwdaError, InputError, RunError, StoppedError

if TYPE_CHECKING:
    from gwda_hpc.ensemble.python_model import Model
    from gwda_hpc.geostat.connectivity import connectivity
    from gwda_hpc.interface import Case, Results
    from gwda_hpc.workflows.assimilate import Estimate, assimilate

STARTED = time.monotonic()  # from which a time limit counts

__version__ = "0.1.0"
__all__ = [
    "Case",
    "Estimate",
    "GwdaError",
    "InputError",
    "Model",
    "Results",
    "RunError",
    "StoppedError",
    "__version__",
    "assimilate",
    "connectivity",
]

# Imported when first used, so that the command starts without NumPy or MPI.
_HOMES = {
    "connectivity": "geostat.connectivity",
    **dict.fromkeys(["Case", "Results"], "interface"),
    "Model": "ensemble.python_model",
    **dict.fromkeys(["Estimate", "assimilate"], "workflows.assimilate"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gwda_hpc' has no attribute '{name}'")
    return getattr(import_module(f"gwda_hpc.{_HOMES[name]}"), name)
