"""Keeps a long step from looking like a hang, and from outlasting a request to end."""

import signal
import time
from collections.abc import Callable
from functools import cached_property

from gwda_hpc.cli.progress import LogReporter
from gwda_hpc.errors import StoppedError
from gwda_hpc.parallel import signals
from gwda_hpc.reporter import Reporter

GRACE_SECONDS = 10.0  # SLURM kills a job 30 s after its SIGTERM


class StepWatch:
    """A listener for the heartbeat that reports on long steps, and ends a retry that goes on after SIGTERM.

    Ranks other than the root speak only of members that are in trouble.
    """

    def __init__(self, reporter: Reporter, rank: int) -> None:
        self._reporter, self._rank = reporter, rank
        self._asked_to_end: float | None = None

    @cached_property
    def _own_reporter(self) -> Reporter:
        return LogReporter() if self._rank else self._reporter

    def __call__(self, describe: Callable[[], str], retrying: bool) -> None:
        if self._asked_to_end is None and signals.received() == signal.SIGTERM:
            self._asked_to_end = time.monotonic()
        if not retrying:
            self._reporter.working(describe)
            return
        who = f"a member on rank {self._rank}" if self._rank else "a member"
        self._own_reporter.working(lambda: f"{who} is trying a step again: {describe()}")
        if self._asked_to_end is not None and time.monotonic() - self._asked_to_end > GRACE_SECONDS:
            raise StoppedError(
                f"SIGTERM, while {who} was trying a step again; the run can go on from its last checkpoint",
                "SIGTERM",
                is_shared=False,
            )
