"""How often the 90% intervals of a field, a single value and a forecast hold the truth, over many twins."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gwda_hpc import Case

METHODS = {
    "smoother": {"assimilation.method": "esmda"},
    "automatic filter": {"assimilation.localization": "auto"},
    "plain filter": {},
}


def inside(members: np.ndarray, truth: np.ndarray) -> float:
    low, high = np.quantile(members, [0.05, 0.95], axis=0)
    return float(np.mean((low <= truth) & (truth <= high)))


def trial(case: Case, folder: Path) -> list[float]:
    """The three shares in one twin. The forecast is of the sites, through a month of harder pumping."""
    run = case.run(folder / "run", force=True)
    with run.open() as tree:
        shares = [
            inside(tree["posterior"][name].values, tree["truth"][name].values)
            for name in ("conductivity", "recharge")
        ]
    later = case.changed({"time.end": 58, "forecast.heads": "initial"})
    with later.forecast(folder / "forecast", run, force=True).open() as tree:
        (low, _, high), truth = tree["forecast/head"].values[:, 14:], tree["sites/truth"].values[14:]
    return [*shares, float(np.mean((low <= truth) & (truth <= high)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=20)
    parser.add_argument("--members", type=int, default=100)
    arguments = parser.parse_args()
    print("| | field | single value | forecast |", "| --- " * 4 + "|", sep="\n")
    for name, settings in METHODS.items():
        keys = settings | {"ensemble.members": arguments.members}
        cases = (
            Case.load(
                Path(__file__).with_name("small_twin.toml"), keys | {"twin.seed": seed, "ensemble.seed": seed}
            )
            for seed in range(1, arguments.truths + 1)
        )
        with TemporaryDirectory() as folder:
            shares = np.mean([trial(case, Path(folder)) for case in cases], axis=0)
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    main()
