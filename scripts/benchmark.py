"""The whole transmissivity-mild run on one core: the eight-lane path against stock PETSc."""

import argparse
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

from command import gwda

MOST_CPU_SHARE, MOST_BYTES = 0.4, 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for both runs")
    overrides = dict(setting.split("=", 1) for setting in parser.parse_args().set)

    costs, fields = {}, []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gwda("example", "transmissivity-mild", folder)
        for path, setting in ("default", {}), ("solver.batch = false", {"solver.batch": "false"}):
            out = folder / str(len(costs))
            costs[path] = gwda("run", folder / "case.toml", "--out", out, overrides=overrides | setting)
            with h5py.File(out / "results.nc") as results:
                fields.append(np.log10(results["posterior/conductivity"]))

    for path, cost in costs.items():
        print(f"{path:<22}{cost.cpu_seconds:7.1f} CPU s{cost.peak_bytes / 1e6:7.0f} MB")
    tuned, stock = costs.values()
    share, difference = tuned.cpu_seconds / stock.cpu_seconds, abs(fields[0] - fields[1]).max()
    print(f"CPU share {share:.0%}; posterior log10 T differs by at most {difference:.0e}")
    if share > MOST_CPU_SHARE or tuned.peak_bytes > MOST_BYTES or difference > 1e-8:
        sys.exit(f"missed: the aim is {MOST_CPU_SHARE:.0%} or less, under 1 GB, and agreement to 1e-8")


if __name__ == "__main__":
    main()
