"""When the clock calls for a checkpoint, or for a stop before the time limit."""

import time
from enum import IntEnum
from math import inf

from gwda_hpc import STARTED
from gwda_hpc.case import schema
from gwda_hpc.errors import RunError
from gwda_hpc.parallel.launcher import slurm_seconds_left
from gwda_hpc.reporter import Reporter

INTERVAL = 600.0  # seconds
MOST_SHARE = 0.02  # of the run's time that checkpoints take, unless the user sets the interval
MOST_MARGIN = 30.0  # seconds kept in hand beyond what has been measured
QUICK_OUTPUT = 5.0  # seconds. Results that take no longer are written at once, whatever the time
WORTH_SAVING = (
    10.0  # seconds of work, and times the output, for which a checkpoint is written before the results
)


class Action(IntEnum):
    """What a run does between two rounds."""

    GO_ON = 0
    SAVE = 1
    STOP = 2


class CheckpointSchedule:
    """Times the rounds and the checkpoints, and decides from these when to save and when to stop."""

    def __init__(self, settings: schema.Checkpoint, reporter: Reporter) -> None:
        self._interval = settings.seconds
        self._last_save = time.monotonic()
        self.output_seconds = 0.0  # that the results should take
        self._last_call: float | None = None
        self._longest_stretch = self._longest_save = 0.0
        self._deadline = STARTED + (settings.limit_in_seconds or inf)
        try:
            if (left := slurm_seconds_left()) is not None:
                self._deadline = min(self._deadline, time.monotonic() + left)
        except RunError as error:
            reporter.warn(f"{error}; set checkpoint.time_limit to stop before it")
        self._margin = min(MOST_MARGIN, 0.05 * (self._deadline - STARTED))

    def next_action(self) -> Action:
        """Decide, between two rounds. The first includes the set-up, so its length says nothing of the next.

        Until one has been timed, a checkpoint is taken to need as long as the results.
        """
        now = time.monotonic()
        self._longest_stretch = max(self._longest_stretch, now - (self._last_call or now))
        self._last_call = now
        if (
            now + 2 * (self._longest_stretch + (self._longest_save or self.output_seconds)) + self._margin
            > self._deadline
        ):
            return Action.STOP
        interval = (
            max(INTERVAL, self._longest_save / MOST_SHARE) if self._interval is None else self._interval
        )
        return Action.SAVE if now - self._last_save >= interval else Action.GO_ON

    def last_action(self, is_warned: bool) -> Action:
        """Decide after the last round. The results take at least as long as a checkpoint."""
        now, output = time.monotonic(), max(self.output_seconds, self._longest_save)
        if output > QUICK_OUTPUT and (is_warned or now + 3 * output + self._margin > self._deadline):
            return Action.STOP
        interval = min(INTERVAL if self._interval is None else self._interval, WORTH_SAVING * max(output, 1))
        return Action.SAVE if is_warned or now - self._last_save >= interval else Action.GO_ON

    def saved(self, seconds: float) -> None:
        self._longest_save = max(self._longest_save, seconds)
        self._last_save = self._last_call = time.monotonic()
