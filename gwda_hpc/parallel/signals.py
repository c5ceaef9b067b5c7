"""Turns SIGUSR1, SIGTERM and a stop file into a request that the run looks at between cycles.

Imports nothing slow: a signal that comes before `listen` kills the process.
"""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gwda_hpc.errors import InputError

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
STOP_FILE = "GWDA_STOP_FILE"
LOOK_SECONDS = 0.25  # the least time between two looks for the file


class _StopFile:
    """A file that stands for a signal, since not every launcher passes one on."""

    def __init__(self, path: Path) -> None:
        self._path, self._next_look = path, 0.0

    def look(self) -> None:
        """Record SIGTERM if the file says TERM, and SIGUSR1 if it exists and does not."""
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + LOOK_SECONDS
            with suppress(FileNotFoundError):
                _received.append(signal.SIGTERM if b"TERM" in self._path.read_bytes() else signal.SIGUSR1)


_received: list[int] = []
_stop_file: _StopFile | None = None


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


def watch_stop_file() -> None:
    """From now on, have `received` look for the file that GWDA_STOP_FILE names, if that is set."""
    global _stop_file
    if name := os.environ.get(STOP_FILE):
        _stop_file = _StopFile(Path(name).absolute())
        try:
            _stop_file.look()
        except OSError as error:
            raise InputError(f"{STOP_FILE}: cannot read {name}: {error.strerror}") from None


def received() -> int:
    """The number of the first stop signal that has arrived, itself or as the stop file, or 0."""
    if _stop_file and not _received:
        with suppress(OSError):  # a file server's hiccup must not end the run; the next look comes soon
            _stop_file.look()
    return _received[0] if _received else 0
