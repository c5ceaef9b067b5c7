"""Regional models on one core, as whole processes: gwda beside mf6, or with --growth beside ten times the cells."""

import argparse
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

import modflow
from catchment import SIDE, write_catchment
from command import Cost, cost_of, gwda, print_heading, print_row, spread
from gwda_hpc.arrays import Floats

CASES = {
    "confined": ("confined", "dis"),
    "newton": ("newton", "dis"),
    "voronoi": ("newton", "disv"),
    "streams": ("streams", "dis"),
    "voronoi-disu": ("newton", "disu"),
}
# In a forward ensemble each member goes through time once, as in a run of mf6. The case file has an open loop
# and a filter: each member twice, and the analyses.
ENSEMBLES = {"forward": {"assimilation.method": "none"}, "filter": {}}
PROGRAMS = ["load", "simulate", *ENSEMBLES]
SMALLEST_SIDE = 30  # its cost stands for the start-up
LOAD = """
import sys, time
from pathlib import Path
from gwda_hpc.case.case import load_case
start = time.process_time()
load_case(Path(sys.argv[1]))
Path(sys.argv[2]).write_text(str(time.process_time() - start))
"""


def model(models: Path, name: str, side: int) -> Path:
    """The folder of a case, which is written unless it is there."""
    folder = models / f"{name}-{side}"
    if not (count := folder / "cells.txt").exists():
        count.write_text(str(write_catchment(folder, *CASES[name], side=side)))
    return folder


def load(folder: Path) -> tuple[Cost, float]:
    """The cost of a process that loads the case, and its CPU seconds after Python's start-up and our imports."""
    with tempfile.NamedTemporaryFile("r") as file:
        cost = cost_of([sys.executable, "-c", LOAD, str(folder / "case.toml"), file.name])
        return cost, float(file.read())


def simulate(folder: Path) -> tuple[Cost, Floats]:
    """The cost and the heads of `gwda simulate`."""
    with tempfile.TemporaryDirectory() as out:
        cost = gwda("simulate", folder / "case.toml", "--out", out)
        with h5py.File(Path(out, "results.nc")) as results:
            return cost, results["head"][:]


def ensemble(folder: Path, program: str, members: int) -> Cost:
    """The cost of `gwda run`, with its prior, its twin's truth and its output."""
    with tempfile.TemporaryDirectory() as out:
        overrides = ENSEMBLES[program] | {"ensemble.members": members}
        return gwda("run", folder / "case.toml", "--out", out, overrides=overrides)


def print_runs(label: str, costs: list[Cost], members: int, peers: list[modflow.Run], error: str) -> None:
    seconds = np.array([cost.seconds for cost in costs]) / members
    ratios = [peer.cost.seconds for peer in peers] / seconds
    print_row(
        label, spread(seconds), spread(ratios), f"{max(cost.memory for cost in costs) / 1e6:.0f}", error
    )


def print_loading(loads: list[tuple[Cost, float]], peers: list[modflow.Run]) -> None:
    """Prints our loading beside two sections of mf6's profile. It reads each period's stresses as it gets there."""
    first = np.array([peer.profile["Initialize"] for peer in peers])
    periods = np.array([peer.profile["Prepare time step"] for peer in peers])
    print_heading("loading", "CPU s", "mf6's Initialize / this")
    for label, seconds in {
        "mf6, Initialize": first,
        "mf6, Initialize and Prepare time step": first + periods,
        "load_case": [seconds for _, seconds in loads],
        "load_case, with Python's start-up and imports": [cost.seconds for cost, _ in loads],
    }.items():
        print_row(label, spread(seconds), spread(first / seconds))


def compare(
    name: str, folder: Path, solver: modflow.Ims, programs: list[str], members: int, rounds: int
) -> None:
    exact = modflow.exact_heads(folder, solver)
    peers, loads, simulations, errors = [], [], [], []
    ensembles = {program: [] for program in ENSEMBLES if program in programs}
    for _ in range(rounds):
        peers.append(modflow.run(folder, solver))
        if "load" in programs:
            loads.append(load(folder))
        if "simulate" in programs:
            cost, heads = simulate(folder)
            simulations.append(cost)
            errors.append(modflow.largest_error(heads, exact))
        for program, costs in ensembles.items():
            costs.append(ensemble(folder, program, members))

    title = f"{name}, {np.isfinite(exact[0]).sum():,} cells, {len(exact)} steps"
    print_heading(title, "CPU s a member", "mf6 / this", "peak memory, MB", "largest error, mm")
    print_runs(
        "mf6", [peer.cost for peer in peers], 1, peers, f"{1e3 * max(peer.error for peer in peers):.2g}"
    )
    if simulations:
        print_runs("gwda simulate", simulations, 1, peers, f"{1e3 * np.max(errors):.2g}")
    for program, costs in ensembles.items():
        print_runs(f"gwda run, {program}, {members} members", costs, members, peers, "")
    if loads:
        print_loading(loads, peers)


def measure(folder: Path, program: str, members: int) -> Cost:
    if program in ENSEMBLES:
        return ensemble(folder, program, members)
    return (load if program == "load" else simulate)(folder)[0]


def grow(name: str, folders: list[Path], programs: list[str], members: int, rounds: int) -> None:
    """Prints the cost for each cell of the last two models. The first is so small that it gives the start-up."""
    cells = np.array([int((folder / "cells.txt").read_text()) for folder in folders])
    sizes = [f"at {count:,} cells" for count in cells[1:]]
    print_heading(f"{name}, for each cell", *sizes, "growth", "growth beyond the start-up")
    for program in programs:
        costs = [[measure(folder, program, members) for folder in folders] for _ in range(rounds)]
        label = f"{program}, {members} members" if program in ENSEMBLES else program
        for unit, values in {
            "CPU µs": np.array([[1e6 * cost.seconds for cost in each] for each in costs]),
            "bytes": np.array([[cost.memory for cost in each] for each in costs]),
        }.items():
            whole, beyond = (
                values[:, 1:] / cells[1:],
                (values[:, 1:] - values[:, :1]) / (cells[1:] - cells[0]),
            )
            growths = [spread(each[:, 1] / each[:, 0]) for each in (whole, beyond)]
            print_row(f"{label}, {unit}", *(f"{each:.4g}" for each in np.median(whole, axis=0)), *growths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=CASES, help="by default the first four, or with --growth two")
    add(
        "--programs",
        nargs="+",
        choices=PROGRAMS,
        help="by default all, or with --growth simulate and forward",
    )
    add("--side", type=int, default=SIDE, help=f"squares along a side; mf6's settings were chosen for {SIDE}")
    add("--members", type=int, help="by default 96, or with --growth 16")
    add(
        "--rounds",
        type=int,
        default=3,
        help="in which the programs take turns, since a machine's speed drifts",
    )
    add("--models", type=Path, help="a folder that keeps the models and their exact heads between runs")
    add("--growth", action="store_true", help="compare with ten times the cells, without mf6")
    arguments = parser.parse_args()
    growth, side = arguments.growth, arguments.side
    if not growth and not modflow.INSTALLED:
        parser.error("mf6 is not on the PATH")
    if growth and side <= SMALLEST_SIDE:
        parser.error(f"--growth needs a side above {SMALLEST_SIDE}")
    programs = arguments.programs or (["simulate", "forward"] if growth else PROGRAMS)
    members = arguments.members or (16 if growth else 96)
    with tempfile.TemporaryDirectory() as scratch:
        models = arguments.models or Path(scratch)
        for name in arguments.cases or list(CASES)[: 2 if growth else 4]:
            if growth:
                folders = [model(models, name, each) for each in (SMALLEST_SIDE, side, round(side * 10**0.5))]
                grow(name, folders, programs, members, arguments.rounds)
            else:
                solver = modflow.FASTEST[name] if side == SIDE else modflow.FASTEST[name].cautious()
                compare(name, model(models, name, side), solver, programs, members, arguments.rounds)


if __name__ == "__main__":
    main()
