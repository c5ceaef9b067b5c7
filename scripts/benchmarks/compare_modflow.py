"""Compare the native engine with MODFLOW 6 on every simulation in a folder.

    python scripts/benchmarks/compare_modflow.py FOLDER [NAME ...] [--cache CACHE]

It needs an mf6 on the PATH. MODFLOW runs on a copy, with its closure tightened so that its heads are a fair answer.
The exit status is 1 if any simulation neither matches nor is refused for features that it names.
"""

import argparse
import re
import shutil
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from gwda_hpc.case.modflow.simulation import Simulation, read_simulation
from gwda_hpc.case.modflow.support import UnsupportedError
from gwda_hpc.errors import InputError

CLOSURES = (1e-8, 1e-6, None)  # tried in turn; the last is the simulation's own
HEADS = "compared.hds"
OBSERVED, OUTPUTS = {"sfr6": "downstream-flow", "maw6": "head"}, {"sfr6": "discharge", "maw6": "level"}
RELATIVE = 1e-3  # the tolerance on those
HEADER = [("step", "<i4", 2), ("time", "<f8", 2), ("label", "S16"), ("size", "<i4", 3)]


def named_files(file: Path, kind: str) -> list[Path]:
    """The files that a name file lists after the word `kind`."""
    found = re.findall(
        rf"(?im)^\s*{kind}[\s,]+(?:'([^']*)'|\"([^\"]*)\"|([^\s,]+))", file.read_text("latin1")
    )
    return [file.parent / "".join(forms).replace("\\", "/") for forms in found]


def add_to_block(text: str, block: str, lines: str) -> str:
    """Put lines at the end of a block, where they override what it says. A missing block is appended."""
    changed, count = re.subn(rf"(?im)^(?=[ \t]*end\s+{block}\b)", lines, text)
    return changed if count else f"{text}\nBEGIN {block}\n{lines}END {block}\n"


def prepare_heads(folder: Path) -> Path:
    """Make a copy of a simulation save the heads of all steps, and no observations. Returns its model's name file."""
    (model,) = named_files(folder / "mfsim.nam", "gwf6")
    for file in [*named_files(model, r"(?:chd|wel|riv|drn|ghb|rch|evt|sfr|maw)6"), model]:
        text = re.sub(r"(?im)^[ \t]*(?:oc6|obs6)\b.*\n", "", file.read_text("latin1"))
        file.write_text(text, "latin1")
    model.write_text(add_to_block(text, "packages", "OC6 compared.oc\n"), "latin1")
    (folder / "compared.oc").write_text(
        f"BEGIN OPTIONS\nHEAD FILEOUT {HEADS}\nEND OPTIONS\nBEGIN PERIOD 1\nSAVE HEAD ALL\nEND PERIOD\n"
    )
    return model


def prepare(folder: Path, closure: float | None, counts: list[tuple[str, int]]) -> None:
    """Make a copy of a simulation save its heads, discharges and wells' levels, and solve them to `closure`.

    `counts` has the kind of each SFR and MAW package, and the number of its reaches or wells.
    """
    model = prepare_heads(folder)
    for number, (file, (kind, count)) in enumerate(
        zip(named_files(model, "(?:sfr|maw)6"), counts, strict=True)
    ):
        lines = "".join(f"o{item} {OBSERVED[kind]} {item}\n" for item in range(1, count + 1))
        (folder / f"compared{number}.obs").write_text(
            f"BEGIN OPTIONS\nDIGITS 12\nEND OPTIONS\n"
            f"BEGIN CONTINUOUS FILEOUT compared{number}.csv\n{lines}END CONTINUOUS\n"
        )
        options = f"OBS6 FILEIN compared{number}.obs\n" + "MAXIMUM_DEPTH_CHANGE 1e-8\n" * bool(
            closure and kind == "sfr6"
        )
        text = file.read_text("latin1")
        if named := re.search(r"(?i)begin\s+options\s+open/close\s+(\S+)", text):
            (own := folder / named[1]).write_text(
                re.sub(r"(?im)^\s*obs6.*$", "", own.read_text("latin1")) + "\n" + options
            )
        elif re.search(r"(?im)^\s*begin\s+options", text):
            file.write_text(add_to_block(text, "options", options), "latin1")
        else:
            file.write_text(f"BEGIN OPTIONS\n{options}END OPTIONS\n{text}", "latin1")
    for solver in named_files(folder / "mfsim.nam", "ims6") if closure else ():
        text = add_to_block(
            solver.read_text("latin1"), "nonlinear", f"OUTER_DVCLOSE {closure}\nOUTER_MAXIMUM 3000\n"
        )
        solver.write_text(add_to_block(text, "linear", f"INNER_DVCLOSE {closure / 10}\n"), "latin1")


def read_heads(path: Path, size: int) -> np.ndarray:
    """(steps, `size`), with NaN in inactive and dry cells."""
    columns, rows, _ = np.fromfile(path, HEADER, 1)["size"][0]
    heads = np.fromfile(path, [*HEADER, ("head", "<f8", (columns * rows,))])["head"].reshape(-1, size)
    return np.where(abs(heads) < 1e29, heads, np.nan)


def run_modflow(
    source: Path, size: int, counts: list[tuple[str, int]], seconds: float
) -> dict[str, np.ndarray]:
    """MODFLOW's heads and the closure that it reached, or else its complaint."""
    for closure in CLOSURES:
        with TemporaryDirectory() as scratch:
            copy = Path(shutil.copytree(source, Path(scratch) / "copy"))
            prepare(copy, closure, counts)
            try:
                run = subprocess.run(
                    "mf6", cwd=copy, capture_output=True, text=True, errors="replace", timeout=seconds
                )
            except subprocess.TimeoutExpired:
                complaint = "it timed out"
                continue
            if run.returncode == 0 and "convergence failure" not in run.stdout.lower():
                observed = {
                    f"observed{number}": np.loadtxt(
                        copy / f"compared{number}.csv", delimiter=",", skiprows=1, ndmin=2
                    )[:, 1:]
                    for number in range(len(counts))
                }
                return {
                    "head": read_heads(copy / HEADS, size),
                    "closure": np.array(closure or np.nan),
                    **observed,
                }
            complaint = " ".join(run.stdout.rpartition("ERROR REPORT:")[2].split())[-200:]
    return {"complaint": np.array(complaint)}


def modflow_answer(
    source: Path, name: str, simulation: Simulation, args: argparse.Namespace
) -> dict[str, np.ndarray]:
    stored = args.cache and args.cache / f"{name.replace('/', '-')}.npz"
    if stored and stored.exists():
        return dict(np.load(stored))
    counts = [(kind, int(each.item_of[-1]) + 1) for kind, each in simulation.boundaries if kind in OBSERVED]
    answer = run_modflow(source, simulation.grid.mesh.cell_at.size, counts, args.timeout)
    if stored and "head" in answer:
        stored.parent.mkdir(parents=True, exist_ok=True)
        np.savez(stored, **answer)
    return answer


def relative_error(kind: str, ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest, where a value counts as at least a thousandth of the highest. An inactive well has no level."""
    theirs = np.where(abs(theirs) < 1e29, -theirs if kind == "sfr6" else theirs, ours)
    return float((abs(ours - theirs) / np.maximum(abs(theirs), 1e-3 * abs(theirs).max() + 1e-12)).max())


def compare(source: Path, name: str, args: argparse.Namespace) -> tuple[str, str]:
    """The verdict on one simulation, and its details."""
    try:
        with warnings.catch_warnings(action="ignore"):
            simulation = read_simulation(source)
    except UnsupportedError as refusal:
        return "refused", "for " + ", ".join(dict.fromkeys(blocker.feature for blocker in refusal.blockers))
    except InputError as error:
        return "failed", str(error)
    answer = modflow_answer(source, name, simulation, args)

    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "gwda_hpc", "simulate", source / "mfsim.nam", "--out", out]
        command += ["--set", "modflow.engine=native"]
        try:
            run = subprocess.run(command, capture_output=True, text=True, timeout=args.timeout)
        except subprocess.TimeoutExpired:
            return "timed out", f"after {args.timeout:g} s"
        if run.returncode:
            return "failed", run.stderr.strip().rpartition("\n")[2]
        if "head" not in answer:
            return "no answer", f"from MODFLOW: {answer['complaint']}"
        with h5py.File(Path(out) / "results.nc") as results:
            ours, theirs = results["head"][:].reshape(len(results["head"]), -1), answer["head"]
            coupled = [
                (kind, results[f"boundaries/{each.name}/{OUTPUTS[kind]}"][:])
                for kind, each in simulation.boundaries
                if kind in OUTPUTS
            ]
    if ours.shape != theirs.shape:
        return "differs", f"in its steps: {len(ours)} against {len(theirs)}"

    error = np.nanmax(abs(ours - theirs), initial=0)
    details = f"{error:.1e} {simulation.units.get('length', 'units')}"
    mesh, apart = simulation.grid.mesh, abs(ours - theirs) > args.tolerance
    empty = np.maximum(ours, theirs) < mesh.expand(mesh.bottom).ravel() + args.tolerance
    if apart.any() and empty[apart].all():
        details += f", but only in {np.count_nonzero(apart.any(axis=0))} cells that are empty in both"
    if dry := np.count_nonzero((np.isnan(ours) != np.isnan(theirs)).any(axis=0)):
        details += f", and {dry} cells are dry in one only"
    shares = [
        relative_error(kind, own, answer[f"observed{number}"]) for number, (kind, own) in enumerate(coupled)
    ]
    details += "".join(
        f"; {OUTPUTS[kind]}s {share:.1e}" for (kind, _), share in zip(coupled, shares, strict=True)
    )
    if answer["closure"] != CLOSURES[0]:
        reached = "its own closure" if np.isnan(answer["closure"]) else f"a closure of {answer['closure']:g}"
        details += f"; MODFLOW reached only {reached}"
    differs = dry or error > args.tolerance or max(shares, default=0) > RELATIVE
    return ("differs", f"by {details}") if differs else ("matches", f"to {details}")


def chosen_simulations(parser: argparse.ArgumentParser, args: argparse.Namespace) -> dict[str, Path]:
    """The folders to compare, by their labels."""
    if not shutil.which("mf6"):
        parser.error("there is no mf6 on the PATH")
    found = {
        file.parent.relative_to(args.folder).as_posix(): file.parent
        for file in args.folder.rglob("mfsim.nam")
    }
    chosen = sorted(name for name in found if any(part in name for part in args.names or [""]))
    if not chosen:
        parser.error(f"{args.folder} holds no such simulation")
    return {args.folder.resolve().name if name == "." else name: found[name] for name in chosen}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="holds the simulations, at any depth")
    parser.add_argument("names", nargs="*", help="only the simulations whose path holds one of these")
    parser.add_argument(
        "--cache", type=Path, help="keeps MODFLOW's heads; empty it when a simulation changes"
    )
    parser.add_argument("--timeout", type=float, default=60, help="seconds for one run of either program")
    parser.add_argument("--tolerance", type=float, default=1e-3, help="in the simulation's unit of length")
    args = parser.parse_intermixed_args()

    verdicts: Counter[str] = Counter()
    for label, source in chosen_simulations(parser, args).items():
        verdict, details = compare(source, label, args)
        verdicts[verdict] += 1
        print(f"{label:<44} {verdict} {details}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common()))
    return int(bool(verdicts.keys() - {"matches", "refused"}))


if __name__ == "__main__":
    sys.exit(main())
