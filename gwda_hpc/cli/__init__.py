"""The `gwda` command: parses, calls a workflow, prints."""

import os
import sys

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def main() -> None:
    # The ranks fill the cores. This must precede the import of NumPy, which starts the threads.
    if not any(name in os.environ for name in THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(THREAD_SETTINGS, "1"))

    from gwda_hpc.cli.commands import app, split_petsc_options

    arguments, petsc_options = split_petsc_options(sys.argv[1:])
    app(arguments, prog_name="gwda", obj=petsc_options)
