"""The CPU of a filter with MODFLOW's engine, over that of its members' plain runs of mf6.

    python scripts/benchmarks/benchmark_engine.py [--case CASE] [--cells 40] [--members 40] [--rounds 1]

The case is by default that of lakeland.py, in 24 cycles. The filter's time is that of the whole command with its
children, with the twin's truth and without an open loop. mf6 runs the exports of the prior's members, half of them
before the filter and half after it. Both solve as the model's IMS file says.
"""

import argparse
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import lakeland
from command import cost_of, gwda, print_heading, print_row, spread


def measure(case: Path, members: int, folder: Path) -> tuple[float, float]:
    """The CPU seconds of the filter, and of all runs of mf6."""
    overrides: dict[str, object] = {"modflow.engine": "modflow", "ensemble.members": members}
    chosen = (word for number in range(members) for word in ("--member", number))
    gwda("export", case, "--out", folder / "members", "--force", *chosen, overrides=overrides)

    def plain(first: int) -> list[float]:
        seconds = []
        for number in range(first, members, 2):
            try:
                seconds.append(cost_of(["mf6"], folder / f"members/member-{number}").seconds)
            except SystemExit:
                print(f"mf6 fails on member {number}, which counts as the mean of the others")
        return seconds

    before = plain(0)
    overrides["assimilation.open_loop"] = "false"
    ours = gwda("run", case, "--out", folder / "run", "--force", overrides=overrides).seconds
    return ours, members * mean(before + plain(1))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--case", type=Path, help="another case with a filter, on an imported model")
    parser.add_argument("--cells", type=int, default=40, help="along each side of the lake model")
    parser.add_argument("--members", type=int, default=40)
    parser.add_argument("--rounds", type=int, default=1)
    args = parser.parse_args()
    with TemporaryDirectory() as scratch:
        case = args.case or lakeland.write(Path(scratch), lakeland.files(args.cells, months=23))
        ours, theirs = zip(
            *(measure(case, args.members, Path(scratch)) for _ in range(args.rounds)), strict=True
        )
    print_heading("the filter, s", "mf6, s", "ratio")
    print_row(spread(ours), spread(theirs), spread([a / b for a, b in zip(ours, theirs, strict=True)]))


if __name__ == "__main__":
    main()
