"""The EnKF of Hendricks Franssen and Kinzelbach (2009) over several truths."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from command import gwda, scores

MEASURES = ("AAE(Y)", "AESD(Y)", "AAE(h)", "AESD(h)")


def before_and_after(folder: Path) -> list[tuple[float, float]]:
    found = scores(folder)
    field, head = found["parameters"]["conductivity"], found["head"]
    pairs = [(field["prior"], field["posterior"]), (head["open_loop"], head["analysis"])]
    return [(before[key], after[key]) for before, after in pairs for key in ("aae", "aesd")]


def row(label: object, cells: list[str]) -> None:
    print(f"| {label} | " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=5, help="twin seeds 1 to this")
    parser.add_argument("--ranks", type=int, default=1)
    arguments = parser.parse_args()

    for strength in "mild", "strong":
        row(strength, list(MEASURES))
        table = []
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            gwda("example", f"transmissivity-{strength}", folder)
            for seed in range(1, arguments.truths + 1):
                out = folder / str(seed)
                gwda(
                    "run",
                    folder / "case.toml",
                    "--out",
                    out,
                    ranks=arguments.ranks,
                    overrides={"twin.seed": seed},
                )
                table.append(before_and_after(out))
                row(f"truth {seed}", [f"{a:.3f} to {b:.3f} ({b / a - 1:.1%})" for a, b in table[-1]])
        before, after = np.moveaxis(table, -1, 0)
        row("mean change", [f"{change:.1%}" for change in (after / before - 1).mean(axis=0)])


if __name__ == "__main__":
    main()
