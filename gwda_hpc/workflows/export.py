"""`gwda export`: members as MODFLOW 6 simulations."""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.rewriting.simulation import Rewritten
from gwda_hpc.case.modflow.writing import write_simulation
from gwda_hpc.case.posterior import Posterior
from gwda_hpc.case.rivals import rival_models
from gwda_hpc.ensemble.choice import one_member
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.formats.reading_once import digest
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.file import FILE_NAME, run_folder
from gwda_hpc.results.inventory import Inventory
from gwda_hpc.results.outputs import MODELS, parts
from gwda_hpc.results.publishing import put_in_place
from gwda_hpc.runtime.fingerprint import fingerprint, moved_parameters

INPUT_FILE = re.compile(
    r"(mean|member-\d+)/.*\.(nam|dis[vu]?|sto|hfb|gwfgwf|chd|wel|riv|drn|ghb|rch|evt|sfr|tab|maw|gnc)"
)


def export(
    case: Case, source: Path | None, numbers: Sequence[int], out: Path, force: bool, reporter: Reporter
) -> None:
    """Write the members of these numbers, or else the mean of the transformed values, each into a folder of `out`.

    With `force`, what an earlier export left in those folders is removed, and so are the members of another run.
    """
    case = _model_of(case, source, reporter)
    posterior = Posterior(source, case) if source else None
    for warning in moved_parameters(source, case) if source else ():
        reporter.warn(warning)
    chosen = {out / f"member-{number}": _member(case, posterior, number) for number in numbers}
    if not numbers:
        chosen[out / "mean"] = case.centres | (posterior.centres() if posterior else {})
    inventory = Inventory(out, "export", _identity(case, source))
    if not force:
        inventory.require_room(chosen, _lookalikes(out))
    obsolete = {*inventory.stale(), *(path for path in inventory.own if chosen.keys() & path.parents)}
    imported = {path.resolve() for path in case.domain.modflow.files} if case.domain.modflow else set()
    for path in (
        path for path in obsolete if not chosen.keys() & path.parents and path.resolve() in imported
    ):
        raise InputError(f"--force would remove {path.parent}, which this case reads; choose another --out")
    for parameter in case.time_varying:
        reporter.warn(f"{parameter.name} changes in time; the export holds it at one value")

    try:
        out.mkdir(parents=True, exist_ok=True)
        # All are drafted first, so that a member that fails leaves the earlier export whole.
        with TemporaryDirectory(dir=out, prefix=".draft") as drafts:
            for folder, values in chosen.items():
                _draft(case, Path(drafts, folder.name), values)
            with inventory.replacing(obsolete) as written:
                for folder in chosen:
                    written.extend(_place(Path(drafts, folder.name), folder))
                    reporter.say(f"wrote {folder / 'mfsim.nam'}")
    except OSError as error:
        raise RunError(f"cannot write to {out}: {error.strerror}") from None
    if left_over := inventory.left_over(_lookalikes(out)):
        reporter.warn(left_over)


def _model_of(case: Case, source: Path | None, reporter: Reporter) -> Case:
    """The case of the rival model whose run is in `source`, or else the case as it stands."""
    folder = source and run_folder(source)
    if folder and (models := parts(folder, MODELS)):
        raise InputError(f"{folder} is a mixture; export its models one by one, as with --from {models[0]}")
    if not case.spec.models:
        return case
    rivals, resolved = rival_models(case), folder and folder.resolve()
    if resolved and resolved.parent.name == MODELS and (own := rivals.get(resolved.name)):
        for warning in (each for each in own.warnings if each not in case.warnings):
            reporter.warn(warning)
        return own
    reporter.warn(
        f"this exports the case without its [[models]]; for one of them, give --from RUN/{MODELS}/NAME"
    )
    return case


def _draft(case: Case, folder: Path, parameters: dict[str, Floats]) -> None:
    """An imported model is copied and edited. With MODFLOW's engine, a steady start becomes its first period."""
    folder.mkdir()
    properties, start = case.properties(parameters), None
    if not case.domain.engine:
        with one_member(case, parameters) as member:
            member.start()
        member.require_whole(folder.name)
        start = member.heads[0], member.levels[0]
    if start and not case.domain.modflow:
        write_simulation(case, properties, start[0], folder, levels=start[1])
    else:
        Rewritten(case, properties, folder, start)


def _place(draft: Path, folder: Path) -> Iterator[Path]:
    """Move a draft's files into a folder, and name each. MODFLOW needs the empty folders for its output."""
    folder.mkdir(exist_ok=True)
    for path in sorted(draft.rglob("*")):
        target = folder / path.relative_to(draft)
        if path.is_dir():
            target.mkdir(exist_ok=True)
        else:
            put_in_place(path, target)
            yield target


def _identity(case: Case, source: Path | None) -> str:
    """A digest of the case and of the run that the members are taken from."""
    run = source and digest(source / FILE_NAME if source.is_dir() else source)
    return hashlib.sha256(json.dumps([fingerprint(case), run], sort_keys=True).encode()).hexdigest()


def _lookalikes(out: Path) -> list[Path]:
    """The files in a folder that are named as an export's are."""
    return [path for path in out.glob("*/*") if INPUT_FILE.fullmatch(path.relative_to(out).as_posix())]


def _member(case: Case, posterior: Posterior | None, number: int) -> dict[str, Floats]:
    known = posterior.numbers.tolist() if posterior else list(range(case.spec.ensemble.members))
    if number not in known:
        raise InputError(
            f"there is no member {number}: they count from 0 to {known[-1]}, less those that were dropped"
        )
    stored = posterior.parameters(np.array([known.index(number)])) if posterior else {}
    return draw_prior(case, np.array([number])) | stored
