"""`gwda forecast`: a posterior ensemble under new forcing, as the case stands and under each plan."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gwda_hpc.case import window
from gwda_hpc.case.case import Case
from gwda_hpc.case.document import Override
from gwda_hpc.case.forcing.traces import with_forecast_forcing
from gwda_hpc.case.observations.thresholds import read_thresholds
from gwda_hpc.errors import InputError, located
from gwda_hpc.formats.reading_once import reading_once
from gwda_hpc.methods.forecast import Forecast
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.csv_files import Row, forecast_tables, write_csv
from gwda_hpc.runtime.prediction import predict
from gwda_hpc.runtime.session import Destination

AS_IT_STANDS = "as it stands"


@reading_once()
def forecast(
    case: Case,
    source: Path | None,
    out: Destination,
    comm: Communicator,
    reporter: Reporter,
    since: float | None = None,
) -> None:
    """Forecast with the members in `source`, or with the prior, and write the tables. Collective.

    Each plan is a forecast of its own, in DIR/plans/NAME. With `since`, the case's earlier time is left out.
    """

    def prepare(own: Case, changes: Sequence[Override]) -> Case:
        own = with_forecast_forcing(own, changes)
        read_thresholds(own)
        return own if since is None else window.after(own, since)

    plans = {plan.name: plan.changes for plan in case.spec.forecast.plans}
    if len({name.casefold() for name in (AS_IT_STANDS, *plans)}) <= len(case.spec.forecast.plans):
        raise InputError(f"{case.path}: forecast.plans: each needs its own name")
    chances: list[Row] = []
    for name, changes in [(AS_IT_STANDS, list[tuple[str, Any]]()), *plans.items()]:
        folder = out.folder if name == AS_IT_STANDS else out.folder / "plans" / name
        with located(f"forecast.plans.{name}") if changes else nullcontext():
            predict(
                case,
                source,
                Forecast,
                partial(prepare, changes=changes),
                replace(out, folder=folder),
                comm,
                reporter,
            )
        tables = comm.on_root(partial(forecast_tables, folder)) or {}
        comm.on_root(partial(_write_tables, folder, tables, reporter))
        last = {row[1]: row[3] for row in tables.get("thresholds.csv", ((), []))[1]}
        chances += [[name, threshold, chance] for threshold, chance in last.items()]
    for plan, threshold, chance in chances:
        reporter.say(f"{plan}: {chance:.1%} chance of '{threshold}'")
    if plans:
        comm.on_root(
            partial(
                _write_tables,
                out.folder,
                {"plans.csv": (["plan", "threshold", "probability"], chances)},
                reporter,
            )
        )


def _write_tables(folder: Path, tables: dict[str, tuple[Row, list[Row]]], reporter: Reporter) -> None:
    for name, table in tables.items():
        write_csv(folder / name, *table)
        reporter.say(f"wrote {folder / name}")
