"""Ensemble data assimilation for groundwater, over MPI and PETSc.

The interfaces are the `gwda` command, the case file, the results file and the names in `__all__`.
Everything else is internal.
"""

import time

STARTED = time.monotonic()  # from which a time limit counts

__version__ = "0.1.0"
__all__ = ["__version__"]
