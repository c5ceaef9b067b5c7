"""Hendricks Franssen et al. (2011): thirteen scenarios, and two of them with localization."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gwda_hpc.examples import RIVER_SCENARIOS
from gwda_hpc.examples.studies.base import Scenario, Study, markdown
from gwda_hpc.results.file import open_results
from gwda_hpc.results.scores import read_scores

# The errors of the heads in cm, of log10 K and of log10 leakage.
PUBLISHED = {
    "0.1": "46.6 / 0.396 / 0.296",
    "1.1": "19.2 / - / -",
    "1.2": "19.2 / 0.457 / -",
    "1.3": "21.2 / - / 0.232",
    "1.4": "7.2 / 0.381 / 0.142",
    "2.1": "28.0 / - / -",
    "2.2": "27.2 / 0.398 / -",
    "2.3": "27.5 / - / 0.224",
    "2.4": "21.2 / 0.332 / 0.168",
    "3.1": "36.0 / - / -",
    "3.2": "36.0 / 0.313 / -",
    "3.3": "36.0 / - / 0.240",
    "3.4": "7.4 / 0.290 / 0.112",
}


def errors(folder: Path) -> tuple[float, float, float, float]:
    """A run's mean absolute errors: of heads in cm, log10 K, log10 leakage, and the central member's heads in cm.

    As in the paper, the first three are averaged over the members.
    """
    readings = read_scores(folder)["readings"]
    fit = readings.get("verification") or readings["assimilated"]
    heads = fit.get("forecast") or fit["open_loop"]
    with open_results(folder) as file:
        misses = {
            name: abs(np.log10(array[:] / file["truth"][name][()])).reshape(len(array), -1)
            for name, array in file["posterior"].items()
        }
    leakage = np.nanmean(np.hstack([misses["limmat"], misses["sihl"]]))
    return (
        100 * heads["member_aae"],
        np.nanmean(misses["conductivity"]),
        leakage,
        100 * heads.get("central_aae", np.nan),
    )


def _table(folders: Mapping[str, Path]) -> str:
    rows = []
    for name, folder in folders.items():
        heads, conductivity, leakage, central = errors(folder)
        field = read_scores(folder)["parameters"]["conductivity"]["posterior"]
        what = RIVER_SCENARIOS[name[:3]] + ", localized" * (len(name) > 3)
        rows.append(
            [
                name[:3],
                what,
                f"{heads:.1f} / {conductivity:.3f} / {leakage:.3f}",
                PUBLISHED.get(name, ""),
                f"{central:.1f}",
                f"{field['rmse']:.3f} / {field['spread']:.3f}",
            ]
        )
    return markdown(
        [
            "scenario",
            "",
            "MAE of heads in cm / Y / L",
            "paper",
            "central member, cm",
            "RMSE of the mean Y / spread",
        ],
        rows,
    )


STUDY = Study(
    "Hendricks Franssen et al. (2011): a well field beside two rivers, in variably saturated flow",
    [
        *(Scenario(name, f"river-well-field-{name}") for name in RIVER_SCENARIOS),
        *(
            Scenario(f"{name}-localized", f"river-well-field-{name}", ("assimilation.localization=3000",))
            for name in ("1.4", "3.4")
        ),
    ],
    _table,
    quick_scenarios=["0.1", "3.4"],
    quick_overrides=("ensemble.members=32", "time.end=2004-05-01"),
)
