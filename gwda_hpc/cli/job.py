"""Starts MPI and PETSc for a command, and turns a failure on any rank into one message."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from gwda_hpc.cli.console import print_error
from gwda_hpc.cli.progress import console_reporter
from gwda_hpc.cli.watch import StepWatch
from gwda_hpc.errors import GwdaError
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.heartbeat import HEARTBEAT
from gwda_hpc.parallel import launcher, linking, signals
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.parallel.failure import FailureLine
from gwda_hpc.reporter import Reporter


@contextmanager
def job(petsc_options: list[str], solves: bool = True) -> Iterator[tuple[Communicator, Reporter]]:
    comm = Communicator.world()
    failures = FailureLine(comm)
    reporter = console_reporter() if comm.is_root else Reporter()
    HEARTBEAT.listener = StepWatch(reporter, comm.rank)
    try:
        launcher.require_one_job(comm.size)
        comm.together(lambda: linking.require_same_mpi(petsc.extension_file()))
        comm.together(petsc.require_doubles)
        comm.on_root(signals.watch_stop_file)  # one rank, to spare the file server
        with signals.kept():
            petsc.start(petsc_options)
        yield comm, reporter
        if solves and (unused := petsc.unused_options()):
            reporter.warn(f"PETSc did not use {', '.join(unused)}; check the spelling")
        # PETSc's exit is collective. A rank that fails now must not leave the others inside it.
        comm.together(reporter.close)
    except (Exception, KeyboardInterrupt) as error:
        reporter.close()
        rank = comm.rank if comm.size > 1 else None
        failures.fail(
            error, partial(print_error, error, rank), error.exit_status if isinstance(error, GwdaError) else 1
        )
    failures.close()
