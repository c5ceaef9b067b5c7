"""Compare MODFLOW's engine with the program mf6 on every simulation in a folder.

    python scripts/benchmarks/compare_engine.py FOLDER [NAME ...] [--member]

It needs an mf6 on the PATH, and the library of the same version. Both solve as the simulation's IMS file says.
By default `gwda simulate` is compared with mf6 on the user's files. With --member, the aquifer's properties and every
boundary get a random factor, and one member of an ensemble is compared with mf6 on its export.
"""

import argparse
import shutil
import subprocess
import sys
import warnings
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from compare_modflow import HEADS, chosen_simulations, prepare_heads, read_heads
from gwda_hpc.case.case import Case, load_case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.choice import ModelMaker
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.errors import GwdaError, InputError
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.workflows.export import export

ENGINE = 'modflow.engine="modflow"'
FACTOR = {"multiplier": True, "transform": "ln", "mean": 0, "variance": 0.02}


def program_heads(folder: Path, size: int, seconds: float) -> np.ndarray | str:
    """Run mf6 in a folder that it may change. Returns the heads, or its complaint."""
    prepare_heads(folder)
    try:
        run = subprocess.run(
            "mf6", cwd=folder, capture_output=True, text=True, errors="replace", timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return "it timed out"
    if run.returncode:
        return " ".join(run.stdout.partition("ERROR REPORT:")[2].split())[:150]
    return read_heads(folder / HEADS, size)


def simulated(case: Case, out: Path) -> np.ndarray | str:
    command = [sys.executable, "-m", "gwda_hpc", "simulate", case.path, "--out", out, "--set", ENGINE]
    if (run := subprocess.run(command, capture_output=True, text=True)).returncode:
        return run.stderr.strip().rpartition("\n")[2]
    with h5py.File(out / "results.nc") as results:
        return results["head"][:].reshape(len(case.steps), -1)


def uncertain(case: Case) -> Case:
    """The case with each factor that it can take."""
    aquifer = ["conductivity", "vertical_anisotropy", "specific_storage", "specific_yield"]
    factors = [{"property": each, "zones": "layers"} for each in aquifer]
    factors += [
        {"property": each.property, "boundary": name} for name, each in case.boundaries.scalable.items()
    ]
    factors += [{"property": "conductance", "boundary": each.name} for each in case.model.wells]
    for number, keys in enumerate(factors):
        try:
            case = case.changed((f"parameters.p{number}", FACTOR | keys))
        except InputError:
            continue
    return case


def member_heads(case: Case) -> np.ndarray | str:
    """Those of member 1. It takes turns with member 0 in one process, which is replaced halfway."""
    heads, mesh, numbers = [], case.domain.mesh, np.arange(2)
    with closing(ModelMaker(case, Communicator.alone(), None, 0)) as make:
        (model := make(case, draw_prior(case, numbers), numbers)).start()
        for index, step in enumerate(case.steps):
            if index == len(case.steps) // 2:
                make.close()
            model.advance([Cycle(index, slice(index, index + 1), slice(0, 0), step.end, index)])
            heads.append(np.where(model.is_dry(model.heads[1]), np.nan, model.heads[1]))
    if failure := model.failures.get(1):
        return failure.cause
    return mesh.expand(np.array(heads)).reshape(len(heads), -1)


def compare(source: Path, args: argparse.Namespace) -> tuple[str, str]:
    """The verdict on one simulation, and its details."""
    try:
        case = load_case(source / "mfsim.nam", [ENGINE])
    except InputError as error:
        return "refused", " ".join(str(error).replace(f"{source}/", "").split())[:150]
    with TemporaryDirectory() as scratch:
        if args.member:
            export(case := uncertain(case), None, [1], Path(scratch), False, Reporter())
        copy = Path(scratch, "member-1") if args.member else shutil.copytree(source, Path(scratch, "copy"))
        if isinstance(theirs := program_heads(Path(copy), case.domain.mesh.cell_at.size, args.timeout), str):
            return "no answer", f"from mf6: {theirs}"
        try:
            ours = member_heads(case) if args.member else simulated(case, Path(scratch, "out"))
        except GwdaError as error:
            ours = str(error)
    if isinstance(ours, str):
        return "failed", ours
    if ours.shape != theirs.shape:
        return "differs", f"in its steps: {len(ours)} against {len(theirs)}"
    error, dry = (
        np.nanmax(abs(ours - theirs), initial=0),
        (np.isnan(ours) != np.isnan(theirs)).any(axis=0).sum(),
    )
    details = f"{error:.1e}" + f", and {dry} cells are dry in one only" * bool(dry)
    return ("differs", f"by {details}") if dry or error > args.tolerance else ("matches", f"to {details}")


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="holds the simulations, at any depth")
    parser.add_argument("names", nargs="*", help="only the simulations whose path holds one of these")
    parser.add_argument("--member", action="store_true", help="compare a member with its export")
    parser.add_argument("--timeout", type=float, default=300, help="seconds for one run of mf6")
    parser.add_argument("--tolerance", type=float, default=1e-3, help="in the simulation's unit of length")
    args = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")

    verdicts: Counter[str] = Counter()
    for label, source in chosen_simulations(parser, args).items():
        verdict, details = compare(source, args)
        verdicts[verdict] += 1
        print(f"{label:<44} {verdict} {details}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common()))
    return int(bool(verdicts.keys() & {"differs", "failed"}))


if __name__ == "__main__":
    sys.exit(main())
