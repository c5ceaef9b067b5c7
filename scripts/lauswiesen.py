"""Conditions a conductivity field on pumping tests B2 and B3 at Lauswiesen, and predicts test B4."""

import argparse
import json
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import exp1

from command import gwda, scores

CASE = Path(__file__).with_suffix(".toml")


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

    readings, earlier = {}, None
    for test in "B2", "B3", "B4":
        run_test(wells.loc[test], data, out / test, earlier, arguments.ranks, assimilate=test != "B4")
        readings[test], earlier = readings_of(wells.loc[test], out / test), out / test

    fit = least_squares(
        theis_misfit, np.log([0.02, 0.05]), args=[pd.concat([readings["B2"], readings["B3"]])]
    )
    theis = np.sqrt((theis_misfit(fit.x, readings["B4"]) ** 2).mean())
    ours = scores(out / "B4")["readings"]["verification"]["open_loop"]
    print(f"test B4, {len(readings['B4'])} readings, predicted from B2 and B3")
    print(
        f"  conditioned field  RMSE {1000 * ours['rmse']:.1f} mm; "
        f"{ours['coverage']:.0%} inside the 90% interval"
    )
    print(
        "  Theis              RMSE {:.1f} mm; T = {:.4f} m2/s, S = {:.3f}".format(
            1000 * theis, *np.exp(fit.x)
        )
    )


if __name__ == "__main__":
    main()
