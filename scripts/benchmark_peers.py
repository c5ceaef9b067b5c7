"""The studies' members on one core: the eight-lane path beside stock PETSc and, if it is on the PATH, mf6."""

import argparse
import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from flopy.utils import HeadFile

from command import Cost, gwda, measured, scores
from gwda_hpc.case.case import load_case
from gwda_hpc.case.modflow.writing import write_simulation
from gwda_hpc.flow.solvers.choice import choose_solver
from gwda_hpc.scaling.cost import MEMBER_PHASES
from gwda_hpc.workflows.members import Members
from gwda_hpc.workflows.prior import draw_prior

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
        folder = path.parent / f"modflow-{row}"
        write_simulation(case, members.properties(np.array([row])), start[row], folder, CLOSURE)
        name_file = folder / "mfsim.nam"
        name_file.write_text(
            name_file.read_text().replace("BEGIN options", "BEGIN options\n PROFILE_OPTION SUMMARY", 1)
        )
        cost = measured(["mf6"], folder)
        stepping = re.findall(r"(?:Formulate|Linear solve) *: *([\d.]+)s", (folder / "mfsim.lst").read_text())
        with HeadFile(folder / "model.hds") as file:
            heads = file.get_data().ravel()[case.domain.mesh.position]
        found.append(
            [
                cost.cpu_seconds,
                sum(map(float, stepping)) / len(case.steps),
                abs(heads - members.heads[row]).max(),
            ]
        )
    return Modflow(*np.mean(found, axis=0)[:2], np.max(found, axis=0)[2])


def ours(path: Path, settings: dict[str, object]) -> tuple[Cost, dict]:
    cost = gwda("run", path, "--out", path.parent / "out", "--force", overrides=settings)
    return cost, scores(path.parent / "out")["performance"]


def member_step(path: Path, settings: dict[str, object]) -> float:
    performance = ours(path, settings)[1]
    return sum(performance["seconds"][phase] for phase in MEMBER_PHASES) / performance["member_steps"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    has_modflow, whole = shutil.which("mf6"), None
    print(
        "| member-step | ours, ms | stock PETSc / ours | mf6 / ours | heads differ by, m |",
        "| --- " * 5 + "|",
        sep="\n",
    )
    for name in parser.parse_args().examples:
        with tempfile.TemporaryDirectory() as folder:
            gwda("example", name, folder)
            path, settings = Path(folder, "case.toml"), PROBLEMS[name]
            own = member_step(path, settings)
            stock = member_step(path, settings | {"solver.batch": "false", "ensemble.members": 16})
            peer = modflow(path, settings, 3) if has_modflow else None
            compared = f"{peer.step / own:.1f} | {peer.difference:.0e}" if peer else "no mf6 |"
            print(f"| {name} | {1e3 * own:.3g} | {stock / own:.1f} | {compared} |", flush=True)
            if name == "transmissivity-mild":
                whole = peer, ours(path, {}), ours(path, {"assimilation.open_loop": "false"})
    if whole:
        peer, *runs = whole
        for label, (cost, performance) in zip(("whole run", "without the open loop"), runs, strict=True):
            ratio = (
                f"; 500 runs of mf6 take {500 * peer.whole:.0f} s, {500 * peer.whole / cost.cpu_seconds:.1f} times that"
                if peer
                else ""
            )
            print(
                f"transmissivity-mild, {label}: {cost.cpu_seconds:.1f} CPU s, {cost.peak_bytes / 1e6:.0f} MB{ratio}"
            )
            shares = performance["seconds"] | {"start-up": cost.cpu_seconds - performance["cpu_seconds"]}
            print(
                "  "
                + ", ".join(f"{phase} {seconds / cost.cpu_seconds:.0%}" for phase, seconds in shares.items())
            )


if __name__ == "__main__":
    main()
