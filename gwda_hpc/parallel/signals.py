"""Turns SIGUSR1 and SIGTERM into a request that the run looks at between cycles.

Imports nothing slow: a signal that comes before `listen` kills the process.
"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)

_received: list[int] = []


def listen() -> None:
    """From now on, record SIGUSR1 and SIGTERM for `received`, and do not let them end the process."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _frame: _received.append(number))
        signal.siginterrupt(number, False)  # MPI and HDF5 do not all retry an interrupted call


@contextmanager
def kept() -> Iterator[None]:
    """Restore our signal handlers after the start of a library that may replace them, as PETSc can."""
    listening = callable(signal.getsignal(signal.SIGUSR1))
    yield
    if listening:
        listen()


def received() -> int:
    """The number of the first stop signal that has arrived, or 0."""
    return _received[0] if _received else 0
