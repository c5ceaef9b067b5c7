"""`gwda export`: members as MODFLOW 6 simulations."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.writing import write_simulation
from gwda_hpc.case.posterior import Posterior
from gwda_hpc.ensemble.native import NativeModel, solver_of
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.publishing import put_in_place


def export(
    case: Case, source: Path | None, numbers: Sequence[int], out: Path, force: bool, reporter: Reporter
) -> None:
    """Write the members of these numbers, or else the mean of the transformed values, each into a folder of `out`."""
    posterior = Posterior(source, case) if source else None
    chosen = {out / f"member-{number}": _member(case, posterior, number) for number in numbers}
    if not numbers:
        chosen[out / "mean"] = case.centres | (posterior.centres() if posterior else {})
    for folder in (folder for folder in chosen if folder.exists() and not force):
        raise InputError(f"{folder} exists; choose another --out, or replace it with --force")
    for parameter in case.time_varying:
        reporter.warn(f"{parameter.name} changes in time; the export holds it at one value")

    solver = solver_of(case, single=True)
    for folder, parameters in chosen.items():
        member = NativeModel(case, parameters, 1, solver)
        member.start()
        member.require_whole(folder.name)
        draft = None
        try:
            out.mkdir(parents=True, exist_ok=True)
            draft = Path(mkdtemp(dir=out, prefix=".draft"))
            write_simulation(case, member.properties(np.zeros(1, int)), member.heads[0], draft)
            folder.mkdir(exist_ok=True)
            for file in draft.iterdir():
                put_in_place(file, folder / file.name)
        except OSError as error:
            raise RunError(f"cannot write {folder}: {error.strerror}") from None
        finally:
            if draft:
                shutil.rmtree(draft)
        reporter.say(f"wrote {folder / 'mfsim.nam'}")


def _member(case: Case, posterior: Posterior | None, number: int) -> dict[str, Floats]:
    known = posterior.numbers.tolist() if posterior else list(range(case.spec.ensemble.members))
    if number not in known:
        raise InputError(
            f"there is no member {number}: they count from 0 to {known[-1]}, less those that were dropped"
        )
    stored = posterior.parameters(np.array([known.index(number)])) if posterior else {}
    return draw_prior(case, np.array([number])) | stored
