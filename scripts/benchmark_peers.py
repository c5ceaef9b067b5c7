"""The studies' members on one core: the eight-lane path beside stock PETSc and, if it is on the PATH, mf6."""

import argparse
import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from flopy.utils import HeadFile

from command import cpu_seconds_of, gwda, scores
from gwda_hpc.case.case import load_case
from gwda_hpc.case.modflow.writing import write_simulation
from gwda_hpc.flow.solvers.choice import choose_solver
from gwda_hpc.scaling.cost import MEMBER_PHASES
from gwda_hpc.workflows.members import Members
from gwda_hpc.workflows.prior import draw_prior

HAS_MODFLOW = bool(shutil.which("mf6"))
CLOSURE = 1e-4  # m; ten times looser than our own
# The open loop keeps its factors longer, and would flatter us.
FILTER = {"assimilation.open_loop": "false", "ensemble.members": 64}
PROBLEMS = {
    "transmissivity-mild": FILTER,
    "recharge-both-good": FILTER | {"time.end": 80, "assimilation.end": 80},
    "multimodel": FILTER | {"time.end": 90, "models": ""},
    "channels-s4": FILTER,
}


@dataclass(frozen=True)
class Modflow:
    whole: float  # CPU seconds of a forward run
    step: float  # seconds of a step, in assembling and solving alone
    difference: float  # from our heads


def modflow(path: Path, settings: dict[str, object], count: int) -> Modflow:
    """The mean over the prior's first members."""
    case = load_case(path, [f"{key}={value}" for key, value in settings.items()])
    members = Members(case, choose_solver(case.model, None), draw_prior(case, range(count)), count)
    members.restart()
    start, found = members.heads.copy(), []
    members.simulator.advance(members.heads, case.steps)
    for row in range(count):
        folder = Path(tempfile.mkdtemp(dir=path.parent))
        write_simulation(case, members.properties(np.array([row])), start[row], folder, CLOSURE)
        name_file = folder / "mfsim.nam"
        name_file.write_text(
            name_file.read_text().replace("BEGIN options", "BEGIN options\n PROFILE_OPTION SUMMARY", 1)
        )
        cost = cpu_seconds_of(["mf6"], folder)
        stepping = re.findall(r"(?:Formulate|Linear solve) *: *([\d.]+)s", (folder / "mfsim.lst").read_text())
        with HeadFile(folder / "model.hds") as file:
            heads = file.get_data().ravel()[case.domain.mesh.position]
        found.append(
            [
                cost,
                sum(map(float, stepping)) / len(case.steps),
                abs(heads - members.heads[row]).max(),
            ]
        )
    return Modflow(*np.mean(found, axis=0)[:2], np.max(found, axis=0)[2])


def ours(path: Path, settings: dict[str, object]) -> tuple[float, dict]:
    cost = gwda("run", path, "--out", path.parent / "out", "--force", overrides=settings)
    return cost, scores(path.parent / "out")["performance"]


def member_step(path: Path, settings: dict[str, object]) -> float:
    performance = ours(path, settings)[1]
    return sum(performance["seconds"][phase] for phase in MEMBER_PHASES) / performance["member_steps"]


def spread(values: Sequence[float]) -> str:
    return f"{np.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def compare_steps(path: Path, settings: dict[str, object], rounds: int) -> str:
    own, stock, peers = [], [], []
    for _ in range(rounds):
        stock.append(member_step(path, settings | {"solver.batch": "false", "ensemble.members": 16}))
        own.append(member_step(path, settings))
        peers += [modflow(path, settings, 3)] if HAS_MODFLOW else []
    compared = "no mf6 |"
    if peers:
        compared = f"{spread(np.divide([peer.step for peer in peers], own))} | {peers[0].difference:.0e}"
    return f"{1e3 * np.median(own):.3g} | {spread(np.divide(stock, own))} | {compared}"


def compare_whole_runs(path: Path, rounds: int) -> None:
    variants = {"whole run": {}, "without the open loop": {"assimilation.open_loop": "false"}}
    runs, peers = {label: [] for label in variants}, []
    for _ in range(rounds):
        peers += [500 * modflow(path, {}, 12).whole] if HAS_MODFLOW else []
        for label, settings in variants.items():
            runs[label].append(ours(path, settings))
    for label, each in runs.items():
        seconds = [cost for cost, _ in each]
        cost, performance = each[np.argsort(seconds)[rounds // 2]]
        print(f"transmissivity-mild, {label}: {spread(seconds)} CPU s")
        if peers:
            print(f"  500 runs of mf6 take {spread(peers)} s, {spread(np.divide(peers, seconds))} times that")
        shares = performance["seconds"] | {"start-up": cost - performance["cpu_seconds"]}
        print("  " + ", ".join(f"{phase} {part / cost:.0%}" for phase, part in shares.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument(
        "--rounds",
        type=int,
        default=5,
        help="in which the programs take turns, since a machine's speed drifts",
    )
    arguments = parser.parse_args()
    print(
        "| member-step | ours, ms | stock PETSc / ours | mf6 / ours | heads differ by, m |",
        "| --- " * 5 + "|",
        sep="\n",
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, name, "case.toml") for name in arguments.examples}
        for name, path in paths.items():
            gwda("example", name, path.parent)
            print(f"| {name} | {compare_steps(path, PROBLEMS[name], arguments.rounds)} |", flush=True)
        if "transmissivity-mild" in paths:
            compare_whole_runs(paths["transmissivity-mild"], arguments.rounds)


if __name__ == "__main__":
    main()
