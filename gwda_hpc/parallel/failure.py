"""An error on any rank ends the whole job, with one message."""

import time
from collections.abc import Callable
from typing import NoReturn

import numpy as np
from mpi4py import MPI

from gwda_hpc.parallel.communicator import Communicator

PATIENCE = 2.0  # seconds that a failed rank waits for the others to fail too
NOTICE = 0.5  # seconds for a notice to arrive


def before_abort(error: BaseException, action: Callable[[], None]) -> None:
    """Have `action` done if this rank comes to abort the job for `error`."""
    vars(error).setdefault("before_abort", []).append(action)


class FailureLine:
    """A communicator that carries nothing but failures, so it works whatever the others are waiting in."""

    def __init__(self, comm: Communicator) -> None:
        self._comm = comm
        self._line = comm.mpi.Dup()

    def close(self) -> None:
        self._line.Free()

    def fail(self, error: BaseException, report: Callable[[], None], status: int) -> NoReturn:
        """End the job with `status`, after one of the ranks that get here has called `report`.

        If all ranks get here they exit; otherwise the job is aborted.
        """
        if _within(PATIENCE, self._line.Ibarrier().Test):
            if self._comm.is_root:
                report()
            # mpirun kills the rest as soon as one rank exits, so none may leave before the report is out.
            self._line.Barrier()
            raise SystemExit(status)
        if self._wins_election():
            for action in vars(error).get("before_abort", ()):
                action()
            report()
        else:
            time.sleep(10 * NOTICE)  # the winner aborts first
        MPI.COMM_WORLD.Abort(status)
        raise SystemExit(status)

    def _wins_election(self) -> bool:
        """The first to send notice wins; of several at once, the lowest rank."""
        line, rank = self._line, self._comm.rank
        if _within(0.05, line.Iprobe):
            return False
        notice = np.zeros(1)
        self._pending = [line.Isend(notice, other) for other in range(self._comm.size) if other != rank]
        return not _within(NOTICE, lambda: any(line.Iprobe(lower) for lower in range(rank)))


def _within(seconds: float, happened: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
