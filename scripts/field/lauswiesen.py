"""Conditions a conductivity field on two pumping tests at Lauswiesen and predicts the third, each in turn."""

import argparse
import json
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import exp1

from gwda_hpc import Results
from launch import gwda

CASE = Path(__file__).with_suffix(".toml")
TESTS = ("B2", "B3", "B4")


def run_test(
    well: pd.Series, data: Path, out: Path, earlier: Path | None, ranks: int, assimilate: bool
) -> None:
    overrides: dict[str, object] = {
        "wells": f'[{{ name = "{well.name}", x = {well.x_m}, y = {well.y_m}, rate = {-well.rate_m3_s} }}]',
        "observations.sites": data / "wells.csv",
        "observations.drawdowns": data / f"test_{well.name}.csv",
        "observations.exclude": [well.name],  # well loss dominates the pumped well's own drawdown
    }
    if not assimilate:
        overrides["assimilation"] = '{ method = "none" }'
    for name, prior in tomllib.loads(CASE.read_text())["parameters"].items() if earlier else ():
        kept = {key: value for key, value in prior.items() if key not in ("mean", "variance", "covariance")}
        keys = (f"{key} = {json.dumps(value)}" for key, value in (kept | {"ensemble": str(earlier)}).items())
        overrides[f"parameters.{name}"] = "{ " + ", ".join(keys) + " }"
    gwda("run", CASE, "--out", out, "--force", ranks=ranks, overrides=overrides)


def readings_of(well: pd.Series, out: Path) -> pd.DataFrame:
    """The averaged readings that the run used, so that Theis is fitted and scored on the same."""
    with h5py.File(out / "results.nc") as results:
        distance = np.hypot(results["sites/easting"][:] - well.x_m, results["sites/northing"][:] - well.y_m)
        readings = pd.DataFrame({name: array[:] for name, array in results["readings"].items()})
    return readings.assign(distance=distance[readings.site_index], rate=well.rate_m3_s)


def theis_misfit(logarithms: np.ndarray, readings: pd.DataFrame) -> pd.Series:
    transmissivity, storativity = np.exp(logarithms)
    u = readings.distance**2 * storativity / (4 * transmissivity * readings.reading_time)
    return readings.rate / (4 * np.pi * transmissivity) * exp1(u) - readings.value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with wells.csv, tests.csv and test_B*.csv")
    parser.add_argument("--out", type=Path, default=Path("out/lauswiesen"))
    parser.add_argument("--ranks", type=int, default=1)
    arguments = parser.parse_args()
    data, out = arguments.data.resolve(), arguments.out.resolve()
    wells = pd.read_csv(data / "wells.csv", index_col=0).join(pd.read_csv(data / "tests.csv", index_col=0))

    print(
        "| left out | readings | RMSE, mm | in the 90% interval | Theis: RMSE, mm |",
        "| --- " * 5 + "|",
        sep="\n",
    )
    for left_out in TESTS:
        readings, earlier = {}, None
        for test in sorted(TESTS, key=left_out.__eq__):
            folder = out / f"without-{left_out}" / test
            run_test(wells.loc[test], data, folder, earlier, arguments.ranks, assimilate=test != left_out)
            readings[test], earlier = readings_of(wells.loc[test], folder), folder
        unseen = readings.pop(left_out)
        fit = least_squares(theis_misfit, np.log([0.02, 0.05]), args=[pd.concat(readings.values())])
        theis = np.sqrt((theis_misfit(fit.x, unseen) ** 2).mean())
        ours = Results(folder).scores()["readings"]["verification"]["open_loop"]
        print(
            f"| {left_out} | {len(unseen)} | {1000 * ours['rmse']:.1f} | {ours['coverage']:.0%} | {1000 * theis:.1f} |"
        )


if __name__ == "__main__":
    main()
