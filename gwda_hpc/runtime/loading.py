"""Reads a case once, on the root, for all ranks."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from gwda_hpc.case.case import Case, load_case
from gwda_hpc.case.progress import listening
from gwda_hpc.case.unread_keys import unread_overrides
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.timing import STOPWATCH


def showing_progress(reporter: Reporter) -> AbstractContextManager[None]:
    """Show the progress of any long load inside."""
    return listening(lambda percent: reporter.progress("loading", percent, 100))


def load_on_all(
    path: Path, overrides: Sequence[str], comm: Communicator, reporter: Reporter, command: str | None = None
) -> Case:
    """Load a case, and report its warnings and the overrides that `command` does not read. Collective."""
    with showing_progress(reporter), STOPWATCH.apart("input"):
        case = comm.shared(lambda: load_case(path, overrides))
    unread = comm.on_root(lambda: unread_overrides(case, command)) if command else None
    for warning in *case.warnings, *(unread or ()):
        reporter.warn(warning)
    return case
