"""Measures runs with very many readings, the busiest of many ranks, and two ranks against one."""

import argparse
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from catchment import write_catchment
from command import gwda, print_heading, print_row, scores, spread
from counting import counted
from gwda_hpc.case.case import load_case
from gwda_hpc.results.file import open_results
from gwda_hpc.runtime.resources import Resources

SMOOTHER = {"method": "esmda", "iterations": 2}
# The sites, the times at which each is read, and [assimilation].
ANALYSES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "smoother": (2500, 40, SMOOTHER),
    "smoother, not localized": (2500, 40, SMOOTHER | {"localization": "none"}),
    "smoother, more sites": (10_000, 10, SMOOTHER),
    "enkf": (10_000, 2, {"localization": 1500}),
    "enkf, a quarter": (2500, 2, {"localization": 1500}),
    "enkf, a half": (5000, 2, {"localization": 1500}),
    "enkf, twice": (20_000, 2, {"localization": 1500}),
    "enkf, auto": (10_000, 2, {"localization": "auto"}),
    "enkf, correlation": (10_000, 2, {"localization": "correlation"}),
    "letkf": (10_000, 2, {"method": "letkf", "localization": 1500}),
}
EFFICIENCY = {"regional": 96, "recharge-both-good": 224, "channels-s4": 480}  # members


def write_field(folder: Path, side: int, sites: int, times: int, assimilation: dict[str, Any]) -> Path:
    """A twin in a confined square of 10 km with a well, whose sites lie at random."""
    folder.mkdir(parents=True, exist_ok=True)
    points = np.random.default_rng(0).uniform(100, 9900, (sites, 2))
    rows = (f"S{number},{x:.1f},{y:.1f}\n" for number, (x, y) in enumerate(points))
    (folder / "sites.csv").write_text("name,x,y\n" + "".join(rows))
    axis = {"from": 0, "to": 10_000, "cell": 10_000 / side}
    field = {"transform": "ln", "variance": 0.5, "covariance": {"model": "exponential", "length": 800}}
    case = {
        "grid": {"x": axis, "y": axis, "top": 20, "bottom": [0]},
        "aquifer": {"specific_storage": 1e-4, "initial_head": 30},
        "time": {"end": 5 * times, "steps": times},
        "fixed_heads": [
            {"name": "west", "edge": "west", "head": 30},
            {"name": "east", "edge": "east", "head": 30},
        ],
        "recharge": {"rate": 5e-4},
        "wells": [{"name": "pump", "x": 5010, "y": 5010, "rate": -2000}],
        "parameters": {
            "conductivity": field | {"mean": 3.5},
            "recharge": {"transform": "ln", "mean": 0, "variance": 0.02, "multiplier": True},
        },
        "observations": {"sites": "sites.csv", "error": 0.05},
        "assimilation": assimilation | {"open_loop": False},
        "twin": {"seed": 1},
        "ensemble": {"members": 100},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    return folder / "case.toml"


def analyses(folder: Path, names: list[str]) -> None:
    columns = (
        "sites",
        "readings",
        "peak, MB",
        "estimate / peak",
        "analysis, s",
        "error of ln K, of the prior's",
    )
    print_heading("100 members, 100,489 cells", *columns)
    for name in names:
        sites, times, assimilation = ANALYSES[name]
        case = write_field(folder, 317, sites, times, assimilation)
        peak = gwda("run", case, "--out", folder / "out", "--force").memory
        found, estimate = scores(folder / "out"), Resources.plan(load_case(case), 1, 1).total
        errors, seconds = found["parameters"]["conductivity"], found["performance"]["seconds"]["analysis"]
        shown = f"{peak / 1e6:.0f}", f"{estimate / peak:.2f}", f"{seconds:.0f}"
        print_row(
            name, sites, sites * times, *shown, f"{errors['posterior']['rmse'] / errors['prior']['rmse']:.2f}"
        )


def counts(folder: Path, ranks: list[int]) -> None:
    """The catchment under the smoother, with two members for each of the most ranks."""
    write_catchment(folder, kind="newton", grid="dis", side=70, months=3, seed=1)
    inputs = {str(path) for path in folder.iterdir()}
    settings = (
        f"ensemble.members={2 * max(ranks)}",
        "assimilation={method='esmda', iterations=2, open_loop=false}",
    )
    words = [word for setting in settings for word in ("--set", setting)]
    print_heading(
        "ranks", "idle", "read, MB", "written, MB", "held, MB", "shared, MB", "most openings of an input"
    )
    for count in ranks:
        each = counted(count, "run", folder / "case.toml", "--out", folder / "out", "--force", *words)
        opened = sum((Counter(rank.opened) for rank in each), Counter())
        most = (max(getattr(rank, name) for rank in each) for name in ("read", "written", "held", "shared"))
        idle = _idle_ranks(folder / "out")
        print_row(count, idle, *(f"{size / 1e6:.1f}" for size in most), max(opened[name] for name in inputs))


def _idle_ranks(out: Path) -> int:
    with open_results(out) as file:
        return int((file["performance/member_steps"][:] == 0).sum())


def efficiency(folder: Path, names: list[str], rounds: int, control: bool) -> None:
    """Two ranks against one. The control is two runs of half the members side by side, which exchange nothing."""
    print_heading(
        "whole run", "one rank, s", "efficiency of two, %", "of the control, %", "waiting and exchange, %"
    )
    for name in names:
        if name == "regional":
            write_catchment(folder / name, kind="newton")
        else:
            gwda("example", name, folder / name)

        def seconds(
            out: str, ranks: int, members: int = EFFICIENCY[name], case: Path = folder / name
        ) -> float:
            settings: dict[str, object] = {"ensemble.members": members}
            gwda("run", case / "case.toml", "--out", folder / out, "--force", ranks=ranks, overrides=settings)
            return scores(folder / out)["performance"]["elapsed"]

        ones, twos, controls, lost = [], [], [], []
        for _ in range(rounds):
            ones.append(one := seconds("one", 1))
            twos.append(100 * one / 2 / (two := seconds("two", 2)))
            phases = scores(folder / "two")["performance"]["seconds"]
            lost.append(100 * (phases["waiting"] + phases["exchange"]) / two)
            with ThreadPoolExecutor() as pool:
                halves = [
                    pool.submit(seconds, out, 1, EFFICIENCY[name] // 2) for out in ("one", "two") * control
                ]
            controls += [100 * one / 2 / max(half.result() for half in halves)] if control else []
        print_row(name, spread(ones), spread(twos), spread(controls) if control else "", spread(lost))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["analyses", "counts", "efficiency"])
    parser.add_argument("--only", nargs="+", choices=[*ANALYSES, *EFFICIENCY], help="some rows of the part")
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 4, 16, 64], help="for the counts")
    parser.add_argument("--rounds", type=int, default=3, help="for the efficiency")
    parser.add_argument("--control", action="store_true", help="for the efficiency")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if given.part == "analyses":
            analyses(Path(folder), given.only or list(ANALYSES))
        elif given.part == "counts":
            counts(Path(folder), given.ranks)
        else:
            efficiency(Path(folder), given.only or list(EFFICIENCY), given.rounds, given.control)


if __name__ == "__main__":
    main()
