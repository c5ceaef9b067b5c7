"""`gwda cycle`: take the stored ensemble up to now, and issue a forecast."""

import shutil
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwda_hpc.case import window
from gwda_hpc.case.case import Case, load_case
from gwda_hpc.case.document import Override, read_case_file
from gwda_hpc.case.domain import Domain
from gwda_hpc.errors import InputError, StoppedError, located
from gwda_hpc.flow.schedule import SAME_TIME
from gwda_hpc.formats.reading_once import reading_once
from gwda_hpc.methods.filter import Filter
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results import checkpoint, nights
from gwda_hpc.results.file import FILE_NAME
from gwda_hpc.results.lock import FolderLock
from gwda_hpc.results.nights import ARCHIVE, FORECAST, NIGHTS, Night
from gwda_hpc.results.publishing import publish
from gwda_hpc.results.status import write_status
from gwda_hpc.runtime.final_state import FinalState
from gwda_hpc.runtime.fingerprint import fingerprint
from gwda_hpc.runtime.loading import showing_progress
from gwda_hpc.runtime.run import run_stages
from gwda_hpc.runtime.session import Destination
from gwda_hpc.workflows.forecast import forecast

ISSUED = ("forecast.csv", "thresholds.csv", "plans.csv")
FOREVER = 1e9  # as time.persist_after: a series that ends early holds its last value, and none is cut short


@reading_once()
def cycle(
    path: Path,
    overrides: list[str],
    out: Path,
    until: str | None,
    replay: str | None,
    comm: Communicator,
    reporter: Reporter,
) -> None:
    """Do one night: go on to `until`, or replay from `replay`, and issue the forecast. Collective."""
    lock = comm.on_root(lambda: FolderLock(out))
    try:
        comm.on_root(partial(_require_own_folder, out))
        with showing_progress(reporter):
            case = _load(path, overrides, until, comm)
        for warning in case.warnings:
            reporter.warn(warning)
        night = _bring_up_to_date(case, out, replay, comm, reporter)
        if not comm.from_root(lambda: night.has_forecast):
            _issue(case, night, out, comm, reporter)
        comm.on_root(partial(_conclude, case, night, out, reporter))
    except BaseException as error:
        if lock and ((out / NIGHTS).exists() or not (out / FILE_NAME).exists()):
            stopped = isinstance(error, StoppedError)
            write_status(
                out,
                "stopped" if stopped else "failed",
                cause=getattr(error, "cause", ""),
                message=str(error) or type(error).__name__,
            )
        raise
    finally:
        if lock:
            lock.release()


def _require_own_folder(out: Path) -> None:
    if not (out / NIGHTS).exists() and ((out / FILE_NAME).exists() or checkpoint.published(out)):
        raise InputError(
            f"{out} holds another run; choose another --out. parameters.NAME.ensemble can start from that run"
        )


def _load(path: Path, overrides: list[str], until: str | None, comm: Communicator) -> Case:
    """Load the case, up to the end of the last whole cycle."""

    def end() -> float:
        spec = read_case_file(path, overrides)
        with located(path):
            if not (spec.time and spec.time.step and not spec.time.steady):
                raise InputError("daily operation needs a transient [time] with a 'step'")
            settings = spec.assimilation
            if spec.twin or spec.models or not settings.is_filter or settings.states == "rerun":
                raise InputError(
                    'daily operation takes one model and a filter: no [twin], [[models]] or states = "rerun"'
                )
            if not (spec.observations and spec.parameters):
                raise InputError("daily operation needs [parameters], and [observations]")
            clock = Domain.clock_of(spec, path.parent)
            start, length = (
                clock.time(spec.time.start),
                settings.steps_per_cycle * clock.duration(spec.time.step),
            )
            limit = clock.time(spec.time.end) if spec.time.given("end") else np.inf
        with located("--until"):
            if until is None and not clock.epoch:
                raise InputError("give it, since this case has no dates")
            wanted = (
                clock.parse(until)
                if until
                else clock.time(datetime.now(clock.epoch.tzinfo if clock.epoch else None))
            )
            if wanted > limit + length:
                raise InputError(f"{clock.show(wanted)} is beyond time.end; remove that key for an open end")
            if (cycles := np.floor((min(wanted, limit) - start) / length + SAME_TIME)) < 1:
                raise InputError(f"the first cycle ends at {clock.show(start + length)}")
        return float(start + cycles * length)

    changes: list[Override] = [*overrides, ("time.end", comm.from_root(end)), ("time.persist_after", FOREVER)]
    case = comm.together(lambda: load_case(path, changes))
    for quantity in (each for each in case.sites.quantities if each.uses_initial_head):
        raise InputError(f"{path}: daily operation cannot take observations.{quantity.key}; give heads")
    return case


def _bring_up_to_date(
    case: Case, out: Path, replay: str | None, comm: Communicator, reporter: Reporter
) -> Night:
    clock, end = case.domain.clock, case.steps[-1].end
    slack = SAME_TIME * case.steps[-1].length

    def last_night() -> Night | None:
        stored = nights.finished(out)
        if replay is not None:
            with located("--from"):
                kept = [night for night in stored if night.end < clock.parse(replay) - slack]
            if stored and not kept:
                reporter.warn(f"no ensemble from before {replay} is kept, so the replay begins at time.start")
            if len(kept) < len(stored) and end < stored[-1].end - slack:
                raise InputError(
                    f"--until: a replay must reach {clock.show(stored[-1].end)}, where the ensemble stands"
                )
            nights.set_aside(out, stored[len(kept) :])
            stored = kept
        return stored[-1] if stored else None

    last = comm.from_root(last_night)
    if last and last.end > end + slack:
        raise InputError(f"--until: the ensemble stands at {clock.show(last.end)} already")
    if last and last.end > end - slack:
        reporter.say(f"up to date: {clock.show(end)}")
        return last

    label = (
        clock.show(end).replace(" 00:00:00", "").replace(":", "").replace(" ", "T")
        if clock.epoch
        else f"{end:.12g}"
    )
    tonight = Night(out / NIGHTS / label, end)
    new, state = case, FinalState(last.folder, case, comm, reporter) if last else None
    if last and state:
        new = window.after(case, last.end).with_members(state.size)
        if state.size != case.spec.ensemble.members:
            reporter.warn(
                f"ensemble.members has no effect: the stored ensemble goes on, and has {state.size}"
            )
    comm.on_root(partial(_prepare, new, state, last, tonight, out))
    reporter.say(f"{clock.show(new.steps[0].start)} to {clock.show(end)}: {len(new.readings)} readings")
    run_stages(
        new, [Filter], Destination(tonight.folder, resume=True, keeps_state=True), comm, reporter, after=state
    )
    return tonight


def _prepare(new: Case, state: FinalState | None, last: Night | None, tonight: Night, out: Path) -> None:
    """Write tonight's ledger. An interrupted night keeps its checkpoints only if its files are as they were."""
    write_status(out, "running")
    try:
        if any(
            checkpoint.Checkpoint(each).inputs != fingerprint(new, after=state.identity if state else None)
            for each in checkpoint.published(tonight.folder)
        ):
            checkpoint.remove_all(tonight.folder)
    except checkpoint.DamagedError:
        checkpoint.remove_all(tonight.folder)
    names, site, time, value = nights.read_ledger(last)
    names = list(dict.fromkeys([*names, *new.sites.names]))
    numbers = np.array([names.index(name) for name in new.sites.names])[new.readings.site]
    nights.write_ledger(
        tonight.folder,
        tonight.end,
        names,
        np.append(site, numbers),
        np.append(time, new.readings.time),
        np.append(value, new.readings.value),
    )


def _issue(case: Case, night: Night, out: Path, comm: Communicator, reporter: Reporter) -> None:
    """Forecast from tonight's members. Series that [forecast.forcing] does not name hold their last value."""
    ahead = case.spec.operation.forecast_days * case.domain.clock.factor("d")
    changes = (
        ("time.end", night.end + ahead),
        ("time.persist_after", night.end),
        ("assimilation.steps_per_cycle", 1),
    )
    later = comm.together(lambda: case.changed(*changes, ("forecast.heads", "final")))
    folder = night.folder / FORECAST
    comm.on_root(partial(shutil.rmtree, folder, ignore_errors=True))
    forecast(later, night.folder, Destination(folder), comm, reporter, since=night.end)

    def hand_out() -> None:
        for name in ISSUED:
            if (folder / name).exists():
                for target in out / ARCHIVE / f"{night.folder.name}-{name}", out / name:
                    publish(target, (folder / name).read_bytes())
            else:
                (out / name).unlink(missing_ok=True)
        publish(out / FILE_NAME, (folder / FILE_NAME).read_bytes())
        publish(folder / "issued", b"")

    comm.on_root(hand_out)


def _conclude(case: Case, night: Night, out: Path, reporter: Reporter) -> None:
    summary, revisions = nights.archive_readings(out, night), _revisions(case, night)
    nights.tidy(out, case.spec.operation.keep)
    if revisions:
        counts = ", ".join(
            f"{revisions[kind]} {kind}" for kind in ("late", "corrected", "withdrawn") if revisions[kind]
        )
        reporter.warn(
            f"readings have changed since their night: {counts}. --from '{revisions['earliest']}' replays them"
        )
    write_status(out, "finished", through=case.domain.clock.show(night.end), **summary, revisions=revisions)


def _revisions(case: Case, night: Night) -> dict[str, Any]:
    """How the readings that the files hold now differ from those that the ensemble was shown."""
    names, site, time, value = nights.read_ledger(night)
    number = {name: index for index, name in enumerate(dict.fromkeys([*names, *case.sites.names]))}
    current, readings = np.array([number[name] for name in case.sites.names]), case.readings
    then, now = site + 1j * time, current[readings.site] + 1j * readings.time
    _, old, new = np.intersect1d(then, now, assume_unique=True, return_indices=True)
    found = {
        "late": np.delete(readings.time, new),
        "corrected": time[old][value[old] != readings.value[new]],
        # A site that has been removed takes its readings with it, and that is no news.
        "withdrawn": np.delete(time, old)[np.isin(np.delete(site, old), current)],
    }
    if not len(times := np.concatenate(list(found.values()))):
        return {}
    return {kind: len(each) for kind, each in found.items()} | {
        "earliest": case.domain.clock.show(times.min())
    }
