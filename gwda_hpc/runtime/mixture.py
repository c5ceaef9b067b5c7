"""Several conceptual models at once (Xue, 2015). Each is an ordinary run, in DIR/models/NAME."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gwda_hpc.case.case import Case
from gwda_hpc.errors import InputError, StoppedError, located
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.averaging import MODELS, average
from gwda_hpc.results.file import FILE_NAME
from gwda_hpc.results.lock import FolderLock
from gwda_hpc.results.status import write_status
from gwda_hpc.runtime.session import Destination

# Weights compare the models on the same readings, so these are the same for all.
COMMON = (
    "models",
    "averaging",
    "twin",
    "observations",
    "quality",
    "time",
    "units",
    "grid.x",
    "grid.y",
    "assimilation.method",
    "assimilation.start",
    "assimilation.end",
    "assimilation.steps_per_cycle",
    "forecast",
)
# Runs one model: its name and case, where to, on which ranks, and who hears of it.
ModelRunner = Callable[[str, Case, Destination, Communicator, Reporter], None]


def as_one_model(case: Case, **keys: str) -> Case:
    """The case of a rival, without the [[models]] that it has from the file."""
    return replace(case, spec=case.spec.model_copy(update={"models": [], **keys}))


def rival_models(case: Case) -> dict[str, Case]:
    """The case of each of [[models]], by its name."""
    found: dict[str, Case] = {}
    for model in case.spec.models:
        with located(f"models.{model.name}"):
            if model.name.casefold() in map(str.casefold, found):
                raise InputError("there are two models of this name")
            changes = model.changes
            for key in (
                key for key, _ in changes if any(f"{key}.".startswith(f"{each}.") for each in COMMON)
            ):
                raise InputError(f"{key} must be the same for all models")
            own = case.changed(*changes, *[("twin.truth", None)] * bool(case.stated_truth))
            if not (
                np.array_equal(own.readings.time, case.readings.time)
                and own.domain.mesh.shape == case.domain.mesh.shape
            ):
                raise InputError("it must have the same grid and readings as the case")
            if case.spec.twin and not np.array_equal(own.domain.mesh.position, case.domain.mesh.position):
                raise InputError("in a twin, it must have the truth's active cells")
            found[model.name] = as_one_model(own, title=f"{case.spec.title or case.path.stem}: {model.name}")
    return found


def run_models(
    case: Case,
    run_one: ModelRunner,
    weights_from: Path | None,
    out: Destination,
    comm: Communicator,
    reporter: Reporter,
) -> None:
    """Run every model, and write their weighted mixture. Collective.

    With few ranks the models take turns on all; with more than their lanes can use, they part them.
    """
    models = comm.together(partial(rival_models, case))
    for warning in dict.fromkeys(
        f"{name}: {each}"
        for name, own in models.items()
        for each in own.warnings
        if each not in case.warnings
    ):
        reporter.warn(warning)
    lock = comm.on_root(lambda: FolderLock(out.folder))
    try:
        if not out.resume:
            comm.on_root(out.require_room)
        comm.on_root(lambda: write_status(out.folder, "running"))
        groups = min(
            len(models),
            max(8 * comm.size // max(own.spec.ensemble.members for own in models.values()), 1),
            comm.size,
        )
        if any(own.spec.parallel.ranks_per_member > 1 for own in models.values()):
            groups = 1
        group, stop = comm.split(comm.rank % groups), None
        try:
            for name in list(models)[comm.rank % groups :: groups]:
                reporter.say(f"model {name}")
                run_one(name, models[name], replace(out, folder=out.folder / MODELS / name), group, reporter)
        except StoppedError as error:  # raised on all the ranks of a group
            stop = str(error), error.cause
        group.free()
        for message, cause in filter(None, comm.collect(stop)):
            comm.on_root(partial(write_status, out.folder, "stopped", cause=cause, message=message))
            raise StoppedError(message, cause)
        priors = {model.name: model.weight for model in case.spec.models}
        comm.on_root(
            lambda: average(
                out.folder,
                case.spec.title or case.path.stem,
                priors,
                case.spec.averaging.weights,
                weights_from,
            )
        )
        comm.on_root(lambda: write_status(out.folder, "finished"))
    except BaseException as error:
        if lock and not isinstance(error, StoppedError | InputError):
            write_status(out.folder, "failed", message=str(error) or type(error).__name__)
        raise
    finally:
        if lock:
            lock.release()
    reporter.say(f"wrote {out.folder / FILE_NAME}")
