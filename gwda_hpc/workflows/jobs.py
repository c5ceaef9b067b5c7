"""Runs, forecasts and capture zones, of one model or of a mixture. All are collective."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from gwda_hpc.case.case import Case
from gwda_hpc.case.thresholds import read_thresholds
from gwda_hpc.errors import InputError
from gwda_hpc.parallel.team import Team
from gwda_hpc.report.capture_zones import write_zones
from gwda_hpc.results.averaging import MODELS
from gwda_hpc.results.csv_files import forecast_tables, write_csv
from gwda_hpc.workflows.capture import Capture, require_trackable
from gwda_hpc.workflows.forecast import Forecast, from_posterior
from gwda_hpc.workflows.mixture import run_models
from gwda_hpc.workflows.reporter import Reporter
from gwda_hpc.workflows.run import run_stages, stages_of
from gwda_hpc.workflows.session import Destination
from gwda_hpc.workflows.stage import Stage


def run(case: Case, out: Destination, team: Team, reporter: Reporter) -> None:
    def one(_name: str, own: Case, out: Destination, team: Team, reporter: Reporter) -> None:
        own.require_ensemble()
        run_stages(own, stages_of(own), out, team, reporter, case if own.is_candidate else None)

    if not case.spec.models:
        return one("", case, out, team, reporter)
    if case.spec.assimilation.method == "ssc" and case.spec.averaging.weights == "evidence":
        raise InputError(
            'self-calibration has no innovations to give an evidence; set averaging.weights = "likelihood"'
        )
    return run_models(case, one, None, out, team, reporter)


def forecast(case: Case, source: Path | None, out: Destination, team: Team, reporter: Reporter) -> None:
    _predict(case, source, Forecast, read_thresholds, out, team, reporter)
    for name, table in (team.on_root(partial(forecast_tables, out.folder)) or {}).items():
        write_csv(out.folder / name, *table)
        reporter.say(f"wrote {out.folder / name}")


def capture(case: Case, source: Path | None, out: Destination, team: Team, reporter: Reporter) -> None:
    _predict(case, source, Capture, require_trackable, out, team, reporter)
    team.on_root(partial(write_zones, out.folder))
    reporter.say(f"wrote {out.folder / 'capture.png'} and {out.folder / 'capture.geojson'}")


def _predict(
    case: Case,
    source: Path | None,
    stage: type[Stage],
    check: Callable[[Case], object],
    out: Destination,
    team: Team,
    reporter: Reporter,
) -> None:
    def one(name: str, own: Case, out: Destination, team: Team, reporter: Reporter) -> None:
        check(own)
        started = team.together(
            lambda: from_posterior(own, source and (source / MODELS / name if name else source), reporter)
        )
        run_stages(started, [stage], out, team, reporter, case if name else None)

    if source and source.resolve() in (out.folder.resolve(), (out.folder / "results.nc").resolve()):
        raise InputError("--out is the run that --from names, and would replace it; choose another")
    if case.spec.models:
        run_models(case, one, source, out, team, reporter)
    else:
        one("", case, out, team, reporter)
