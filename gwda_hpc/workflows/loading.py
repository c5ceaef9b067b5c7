"""Reads a case on every rank."""

from collections.abc import Sequence
from pathlib import Path

from gwda_hpc.case.case import Case, load_case
from gwda_hpc.parallel.team import Team
from gwda_hpc.workflows.reporter import Reporter


def load_on_all(path: Path, overrides: Sequence[str], team: Team, reporter: Reporter) -> Case:
    case = team.together(lambda: load_case(path, overrides))
    for warning in case.warnings:
        reporter.warn(warning)
    return case
