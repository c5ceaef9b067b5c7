"""The studies' members on one core: the eight-lane path beside stock PETSc and, if it is on the PATH, mf6."""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import modflow
from command import gwda, print_heading, print_row, scores, spread
from gwda_hpc.case.case import load_case
from gwda_hpc.case.modflow.writing import write_simulation
from gwda_hpc.ensemble.native import NativeModel
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.flow.solvers.choice import choose_solver
from gwda_hpc.scaling.cost import MEMBER_PHASES

# The open loop keeps its factors longer, and would flatter us.
FILTER = {"assimilation.open_loop": "false", "ensemble.members": 64}
PROBLEMS = {
    "transmissivity-mild": FILTER,
    "recharge-both-good": FILTER | {"time.end": 80, "assimilation.end": 80},
    "multimodel": FILTER | {"time.end": 90, "models": ""},
    "channels-s4": FILTER,
}


@dataclass(frozen=True)
class Exports:
    """The prior's first members as MODFLOW simulations."""

    folders: list[Path]
    solver: modflow.Ims
    steps: int
    own_error: float  # the largest of our heads, at any step

    def run(self) -> list[modflow.Run]:
        return [modflow.run(folder, self.solver) for folder in self.folders]


def export(path: Path, settings: dict[str, object], count: int) -> Exports:
    case = load_case(path, [f"{key}={value}" for key, value in settings.items()])
    members = NativeModel(case, draw_prior(case, range(count)), count, choose_solver(case.model, None))
    members.start()
    start, heads = members.heads.copy(), []
    for step in case.steps:
        members.simulator.advance(members.heads, [step])
        heads.append(members.heads.copy())
    solver, errors = modflow.FASTEST[path.parent.name], []
    folders = [Path(tempfile.mkdtemp(dir=path.parent)) for _ in range(count)]
    for row, folder in enumerate(folders):
        write_simulation(case, members.properties(np.array([row])), start[row], folder)
        # The studies read heads at every step, so every step must be right.
        control = folder / "model.oc"
        control.write_text(control.read_text().replace("last", "all"))
        exact = modflow.exact_heads(folder, solver)[:, case.domain.mesh.position]
        errors.append(modflow.largest_error(np.array([each[row] for each in heads]), exact))
    return Exports(folders, solver, len(case.steps), np.max(errors))


def ours(path: Path, settings: dict[str, object]) -> tuple[float, dict]:
    cost = gwda("run", path, "--out", path.parent / "out", "--force", overrides=settings)
    return cost.seconds, scores(path.parent / "out")["performance"]


def member_step(path: Path, settings: dict[str, object]) -> float:
    performance = ours(path, settings)[1]
    return sum(performance["seconds"][phase] for phase in MEMBER_PHASES) / performance["member_steps"]


def compare_steps(path: Path, settings: dict[str, object], rounds: int) -> list[str]:
    exports = export(path, settings, 3) if modflow.INSTALLED else None
    own, stock, peers = [], [], []
    for _ in range(rounds):
        stock.append(member_step(path, settings | {"solver.batch": "false", "ensemble.members": 16}))
        own.append(member_step(path, settings))
        peers += [exports.run()] if exports else []
    row = [f"{1e3 * np.median(own):.3g}", spread(np.divide(stock, own))]
    if not exports:
        return [*row, "no mf6", "", ""]
    stepping = [
        np.mean([run.profile["Formulate"] + run.profile["Linear solve"] for run in each]) for each in peers
    ]
    errors = exports.own_error, max(run.error for each in peers for run in each)
    return [
        *row,
        spread(np.divide(stepping, own) / exports.steps),
        *(f"{1e3 * error:.2g}" for error in errors),
    ]


def compare_whole_runs(path: Path, rounds: int) -> None:
    variants = {"whole run": {}, "without the open loop": {"assimilation.open_loop": "false"}}
    exports = export(path, {}, 12) if modflow.INSTALLED else None
    runs, peers, errors = {label: [] for label in variants}, [], []
    for _ in range(rounds):
        if exports:
            forward = exports.run()
            # It writes its heads only to be checked.
            peers.append(500 * np.mean([run.cost.seconds - run.profile["Write output"] for run in forward]))
            errors += [run.error for run in forward]
        for label, settings in variants.items():
            runs[label].append(ours(path, settings))
    print()
    if exports:
        print(f"largest errors, mm: ours {1e3 * exports.own_error:.2g}, mf6's {1e3 * max(errors):.2g}")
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
    print_heading(
        "member-step", "ours, ms", "stock PETSc / ours", "mf6 / ours", "our error, mm", "mf6's error, mm"
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, name, "case.toml") for name in arguments.examples}
        for name, path in paths.items():
            gwda("example", name, path.parent)
            print_row(name, *compare_steps(path, PROBLEMS[name], arguments.rounds))
        if "transmissivity-mild" in paths:
            compare_whole_runs(paths["transmissivity-mild"], arguments.rounds)


if __name__ == "__main__":
    main()
