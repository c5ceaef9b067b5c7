"""The saved state of a run. `--resume` and the next night of a daily operation both go on from it."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import FIRST_EDITION, FIRST_TOLERANCE, Case
from gwda_hpc.ensemble.groundwater import CARRIED, GAUGED, LEVELS
from gwda_hpc.ensemble.members import PARAMETER, SITE_ERRORS
from gwda_hpc.errors import InputError
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.results.checkpoint import Snapshot
from gwda_hpc.results.history import FilterMemory, Loss
from gwda_hpc.results.track import by_name
from gwda_hpc.runtime.stage import Run, Stage


class SavedState(Protocol):
    """A snapshot as it is read back: a `Checkpoint`, or a `FinalState`."""

    progress: dict[str, Any]

    def common(self) -> dict[str, NDArray[Any]]: ...

    def rows(self, name: str, members: Indices) -> Floats: ...


def snapshot(run: Run, stage: Stage, done: int) -> Snapshot:
    """All that the run needs in order to go on, after `done` units of a stage."""
    ensemble, history = run.ensemble, run.recorder.history
    return Snapshot(
        f"{stage.unit} {done} of {stage.total} of the {stage.name}",
        {
            "stage": stage.name,
            "done": done,
            "usual_tolerance": run.case.usual_tolerance,
            "edition": run.case.edition,
            "losses": [asdict(loss) for loss in run.failures.losses],
            "failed_earlier": run.failures.earlier,
            "memory": asdict(history.memory),
            "end": run.case.domain.clock.show(run.case.steps[-1].end),
            "layouts": layout_digests(run.case),
            "error_sites": run.case.sites.names if SITE_ERRORS in run.members.extra else [],
        },
        history.arrays() | {"living": ensemble.living},
        {name: (ensemble.members, values) for name, values in run.members.variables().items()},
    )


def resume(run: Run, saved: SavedState) -> int:
    """Go on inside the cycles of the run that was saved. Returns the units of work that are done. Collective."""
    common = run.ensemble.comm.shared(saved.common)
    drop_absent(run.ensemble, common)
    _restore(run, saved)
    run.recorder.history.restore(common)
    run.failures.losses = [Loss(**loss) for loss in saved.progress["losses"]]
    return saved.progress["done"]


def continue_after(run: Run, saved: SavedState) -> None:
    """Go on into later cycles than the saved run had. Its statistics stay in its own results. Collective."""
    drop_absent(run.ensemble, saved.common())
    _restore(run, saved)
    run.failures.earlier = sorted(
        {*run.failures.earlier, *(loss["member"] for loss in saved.progress["losses"])}
    )


def _restore(run: Run, saved: SavedState) -> None:
    ensemble, members = run.ensemble, run.members

    def rows(name: str) -> Floats:
        if name == GAUGED:  # gauges may come and go between nights
            return np.zeros((len(ensemble.members), members.variables()[name].shape[1]))
        return _site_errors(run, saved) if name == SITE_ERRORS else saved.rows(name, ensemble.members)

    variables = ensemble.comm.together(lambda: {name: rows(name) for name in members.variables()})
    for name, values in members.variables().items():
        if (then := variables[name].shape[1]) != values.shape[1] and name != CARRIED:
            raise InputError(
                f"{name.replace('/', '.')} has {values.shape[1]} values, but had {then} in the stored run; "
                "start afresh with --force, without --resume"
            )
    members.restore(variables)
    run.recorder.history.memory = FilterMemory(**saved.progress["memory"])
    run.failures.earlier = saved.progress.get("failed_earlier", [])


def _site_errors(run: Run, saved: SavedState) -> Floats:
    """Sites may come, go and move in their list between nights."""
    members, then, now = run.ensemble.members, saved.progress.get("error_sites", []), run.case.sites.names
    stored = saved.rows(SITE_ERRORS, members) if then else np.empty(0)
    return by_name(stored.reshape(len(members), len(then), 2), then, now, 0).reshape(
        len(members), 2 * len(now)
    )


def drop_absent(ensemble: Ensemble, common: Mapping[str, NDArray[Any]]) -> None:
    """Drop the members that a saved run, which had these `common` arrays, had dropped."""
    ensemble.drop(np.setdiff1d(ensemble.living, common["living"]).tolist())


def as_begun(case: Case, saved: SavedState) -> Case:
    """The case with the defaults with which the saved run began."""
    return replace(
        case,
        stored_tolerance=saved.progress.get("usual_tolerance", FIRST_TOLERANCE),
        edition=saved.progress.get("edition", FIRST_EDITION),
    )


def layout_digests(case: Case) -> dict[str, str]:
    """By variable, a digest of what its columns stand for. Where two cases agree in it, they can share its rows."""

    def digest(word: str, *indices: Indices) -> str:
        return hashlib.sha256(
            b"".join([word.encode(), *(each.astype("<i8").tobytes() for each in indices)])
        ).hexdigest()

    position = case.domain.mesh.position
    wells = {LEVELS: digest(repr(names))} if (names := case.model.level_names) else {}
    grid = digest(str(case.domain.mesh.shape), position)
    return {"heads": grid, **wells, **({CARRIED: grid} if case.domain.engine else {})} | {
        PARAMETER + each.name: digest(each.transform.name, position[each.layout.cells], each.layout.value_of)
        for each in case.parameters
    }
