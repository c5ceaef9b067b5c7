"""Where this process's time goes, and what it counts on the way. Like PETSc's log, there is one for the process."""

import resource
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

PHASES = (
    *("prior", "assembly", "factorization", "solve", "exchange", "analysis", "output", "waiting", "other"),
    *("input", "truth"),
)
COUNTS = ("member_steps", "newton_iterations", "linear_iterations", "bytes_sent", "messages")
# The traffic as the algorithm asks for it, on any number of ranks: arrays that are summed over the ranks, the whole
# ensemble's bytes that are dealt out, what the updates would move by either exchange, what the root hands to all,
# and the members that are written.
TRAFFIC = (
    *("summed_bytes", "dealt_bytes", "update_summed_bytes", "update_dealt_bytes"),
    *("spread_bytes", "written_bytes"),
)
BEFORE_A_RUN = ("input", "spread_bytes")  # these count for the whole command


class Stopwatch:
    """Adds up the seconds of each phase. Time counts for the innermost alone, so the phases add up to the whole."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(PHASES, 0.0)
        self.counts: Counter[str] = Counter()
        self._phase, self._since = "other", time.perf_counter()

    def switch(self, phase: str) -> str:
        """Begin to count time for `phase`, and return the phase that has ended."""
        now, ended = time.perf_counter(), self._phase
        self.seconds[ended] += now - self._since
        self._phase, self._since = phase, now
        return ended

    @contextmanager
    def apart(self, phase: str) -> Iterator[None]:
        """Count all the time inside for `phase`, whatever phases it has."""
        self.switch(self._phase)
        before, began = dict(self.seconds), self._since
        yield
        self.switch(self._phase)
        self.seconds = before | {phase: before[phase] + self._since - began}

    def read(self) -> dict[str, float]:
        """The seconds of each phase, the counts and the CPU seconds, all since the process began."""
        self.switch(self._phase)
        return (
            self.seconds
            | {name: self.counts[name] for name in COUNTS + TRAFFIC}
            | {"cpu_seconds": time.process_time()}
        )


STOPWATCH = Stopwatch()


def timed(phase: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """A decorator that counts a function's time for `phase`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def in_phase(*args: P.args, **kwargs: P.kwargs) -> T:
            outer = STOPWATCH.switch(phase)
            try:
                return function(*args, **kwargs)
            finally:
                STOPWATCH.switch(outer)

        return in_phase

    return decorate


def peak_memory() -> int:
    """The most memory that this process has held, in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
