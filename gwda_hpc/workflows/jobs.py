"""Runs, forecasts and capture zones, of one model or of a mixture. All are collective."""

from collections.abc import Callable, Sequence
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
from gwda_hpc.methods.capture import Capture, require_trackable
from gwda_hpc.methods.choice import stages_of
from gwda_hpc.methods.forecast import Forecast, from_posterior
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.report.capture_zones import write_zones
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.averaging import MODELS
from gwda_hpc.results.csv_files import Row, forecast_tables, write_csv
from gwda_hpc.runtime.mixture import run_models
from gwda_hpc.runtime.run import run_stages
from gwda_hpc.runtime.session import Destination
from gwda_hpc.runtime.stage import Stage
from gwda_hpc.workflows.simulate import simulate as simulate_here

AS_IT_STANDS = "as it stands"


def simulate(case: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
    if comm.size > 1:
        reporter.warn(f"a simulation uses one rank; the other {comm.size - 1} will wait")
    comm.on_root(lambda: simulate_here(case, out, reporter))
    reporter.say(f"wrote {out.folder / 'results.nc'}")


def run(case: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
    def one(_name: str, own: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
        own.require_ensemble()
        run_stages(own, stages_of(own), out, comm, reporter, case if own.is_candidate else None)

    if not case.spec.models:
        return one("", case, out, comm, reporter)
    if case.spec.quality.gate:
        raise InputError("quality.gate would show each model other readings; leave it out with [[models]]")
    if case.spec.assimilation.method == "ssc" and case.spec.averaging.weights == "evidence":
        raise InputError(
            'self-calibration has no innovations to give an evidence; set averaging.weights = "likelihood"'
        )
    return run_models(case, one, None, out, comm, reporter)


def forecast(
    case: Case,
    source: Path | None,
    out: Destination,
    comm: Communicator,
    reporter: Reporter,
    since: float | None = None,
) -> None:
    """Each plan is a forecast of its own, in DIR/plans/NAME. With `since`, the case's earlier time is left out."""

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
            _predict(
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


def capture(
    case: Case, source: Path | None, out: Destination, comm: Communicator, reporter: Reporter
) -> None:
    _predict(case, source, Capture, require_trackable, out, comm, reporter)
    comm.on_root(partial(write_zones, out.folder))
    reporter.say(f"wrote {out.folder / 'capture.png'} and {out.folder / 'capture.geojson'}")


def _predict(
    case: Case,
    source: Path | None,
    stage: type[Stage],
    prepare: Callable[[Case], Case],
    out: Destination,
    comm: Communicator,
    reporter: Reporter,
) -> None:
    def one(name: str, own: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
        own = comm.together(partial(prepare, own))
        started = comm.together(
            lambda: from_posterior(own, source and (source / MODELS / name if name else source), reporter)
        )
        run_stages(started, [stage], out, comm, reporter, case if name else None)

    if source and source.resolve() in (out.folder.resolve(), (out.folder / "results.nc").resolve()):
        raise InputError("--out is the run that --from names, and would replace it; choose another")
    if case.spec.models:
        run_models(case, one, source, out, comm, reporter)
    else:
        one("", case, out, comm, reporter)
