"""The forcing of a forecast: series in place of the case's own, and ensembles of them."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gwda_hpc.case.case import Case
from gwda_hpc.case.document import Override
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.schedule import SAME_TIME
from gwda_hpc.formats.options import TimedFile
from gwda_hpc.formats.timed_table import TimedTable


def with_forecast_forcing(case: Case, plan: Sequence[Override]) -> Case:
    """The case with forecast.forcing, and then a plan's changes. An ensemble of forcings becomes its `traces`."""
    case = case.changed(*plan) if plan else case
    planned = [change[0] for change in plan]
    forcing = {key: value for key, value in case.spec.forecast.forcing.items() if key not in planned}
    columns = dict[str, list[int]]()
    if not forcing:
        return case
    for key, value in forcing.items():
        if isinstance(value, dict) and value.get("ensemble") is True:
            with located(f"{case.path}: forecast.forcing.{key}"), warnings.catch_warnings():
                warnings.simplefilter(
                    "ignore"
                )  # each trace reads the table again, and says what there is to say
                if not isinstance(value.get("file"), str):
                    raise InputError("an ensemble needs a 'file', with a column for each trace")
                keys = {name: each for name, each in value.items() if name in TimedFile.model_fields}
                table = TimedTable(case.domain.folder / value["file"], TimedFile.model_construct(**keys))
                columns[key] = [
                    column + 1 for column in range(table.width) if column not in table.time_columns()
                ]
    if len(counts := {len(each) for each in columns.values()}) > 1:
        raise InputError(
            f"{case.path}: forecast.forcing: "
            f"the ensembles have {' and '.join(map(str, sorted(counts)))} traces; they need the same"
        )

    def trace(number: int) -> Case:
        changes = dict(forcing)
        for key, own in columns.items():
            chosen = forcing[key].get("columns", {}) | {"value": own[number]}
            changes[key] = {name: each for name, each in forcing[key].items() if name != "ensemble"} | {
                "columns": chosen
            }
        return case.changed(*changes.items())

    first, *others = map(trace, range(min(counts.pop() if counts else 1, case.spec.ensemble.members)))
    for other in others:
        # Each trace cuts the steps where it changes; they must agree, since the members advance together.
        ends = [[step.end for step in each.steps] for each in (first, other)]
        if len(ends[0]) != len(ends[1]) or not np.allclose(
            ends[0], ends[1], rtol=0, atol=SAME_TIME * first.steps[-1].length
        ):
            raise InputError(f"{case.path}: forecast.forcing: an ensemble's times must be ends of time steps")
    return replace(first, traces=tuple(each.model for each in (first, *others)) if others else ())
