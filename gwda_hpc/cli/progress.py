"""Progress bars on a terminal, and plain lines in a batch job."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from gwda_hpc.reporter import Reporter

LONG_SECONDS = 10.0  # a round says what it is doing after so long, and again each time


def console_reporter() -> Reporter:
    """A reporter with progress bars on a terminal, and otherwise one with plain lines."""
    return BarReporter() if _on_terminal() else LogReporter()


def _on_terminal() -> bool:
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return sys.stderr.isatty()
    # mpirun relays our output, so what counts is where its own goes.
    return str(Path(f"/proc/{os.getppid()}/fd/2").resolve()).startswith(("/dev/pts/", "/dev/tty"))


class LogReporter(Reporter):
    """Reports progress in plain lines: one for each fifth of a task, and one a minute in between."""

    def __init__(self) -> None:
        self._started = self._last_line = self._last_sign = time.monotonic()

    def say(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def note(self, message: str) -> None:
        self.say(f"[{time.monotonic() - self._started:6.1f} s] {message}")

    def warn(self, message: str) -> None:
        self.say(f"warning: {message}")

    def progress(self, task: str, done: int, total: int) -> None:
        self._last_sign = now = time.monotonic()
        if 5 * done // total > 5 * (done - 1) // total or now - self._last_line > 60:
            self._last_line = now
            self.note(f"{task}: {done} of {total}")

    def working(self, describe: Callable[[], str]) -> None:
        if (now := time.monotonic()) - self._last_sign > LONG_SECONDS:
            self._last_sign = now
            LogReporter.note(self, describe())


class BarReporter(LogReporter):
    """Reports progress as a bar on a terminal."""

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        self._bars = progress.Progress(
            "{task.description:<10}",
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True, force_terminal=True),
            redirect_stdout=False,
        )

    def note(self, message: str) -> None:
        pass

    def progress(self, task: str, done: int, total: int) -> None:
        bars, self._last_sign = self._bars, time.monotonic()
        if not bars.task_ids:
            bars.add_task(task, total=total)
            bars.start()
        bars.update(bars.task_ids[0], completed=done)
        if done == total:
            self.close()

    def close(self) -> None:
        for task in self._bars.task_ids:
            self._bars.stop()
            self._bars.remove_task(task)
