"""Erdal and Cirpka (2015): nine scenarios, and the recharge that imitates a conductivity."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import load_case
from gwda_hpc.examples.fields import npy
from gwda_hpc.examples.studies.base import Scenario, Study, markdown
from gwda_hpc.flow.stepping.equations import Equations
from gwda_hpc.results.file import open_results
from gwda_hpc.results.scores import Scores, read_scores

PRIORS = ("good", "random", "wrong")
LABELS = {"r": "recharge", "k": "conductivity", "both": "both"}
PUBLISHED = {  # Tables 4 and 3
    "r": ("0.3 / 0.4 / 0.5", "1.3 / 1.6 / 1.9"),
    "k": ("1.2 / 0.9 / 3.7", "2.6 / 3.1 / 17.4"),
    "both": ("2.2 / 2.4 / 3.7", "6.0 / 13.5 / 15.0"),
}
UNIFORM = "aquifer.conductivity=10"


def head_errors(folder: Path) -> tuple[float, float]:
    """The normalized RMSE of the heads (equation 15), while readings are assimilated and afterwards."""
    with open_results(folder) as file:
        readings = {name: array[:] for name, array in file["readings"].items()}
    squares = ((readings["analysis_mean"] - readings["truth"]) / readings["error"]) ** 2
    used, time = readings["assimilated"] > 0, readings["reading_time"]
    later = time > time[used].max()
    return float(np.sqrt(squares[used].mean())), float(
        np.sqrt(squares[later].mean())
    ) if later.any() else np.nan


def _heads(folder: Path) -> Floats:
    with open_results(folder) as file:
        return file["head"][-1]


def _apparent_recharge(study: Path) -> dict[str, bytes]:
    """Equation 4 for each cell: the recharge that balances the inclusion's heads in a uniform aquifer."""
    case = load_case(study / "inclusion/case.toml", [UNIFORM])
    mesh, head = case.domain.mesh, _heads(study / "inclusion").reshape(1, -1)
    equations = Equations(case.model, case.properties({}))
    outflow = -mesh.incidence @ equations.flows(head, equations.wetness(head)).rate[0]
    return {"apparent.npy": npy(mesh.expand(outflow / mesh.area), np.float64)}


def _table(folders: Mapping[str, Path]) -> str:
    rows = []
    for unknown, published in PUBLISHED.items():
        if any(runs := [folders.get(f"{unknown}-{prior}") for prior in PRIORS]):
            errors = [[f"{value:.1f}" for value in head_errors(run)] if run else ["-", "-"] for run in runs]
            fitted, predicted = (" / ".join(column) for column in zip(*errors, strict=True))
            fields: list[Scores] = [read_scores(run)["parameters"] if run else {} for run in runs]
            changes = [
                " / ".join(
                    f"{each[name]['posterior']['rmse'] / each[name]['prior']['rmse']:.2f}"
                    if name in each
                    else "-"
                    for each in fields
                )
                for name in ("conductivity", "recharge")
            ]
            rows.append([LABELS[unknown], fitted, published[0], predicted, published[1], *changes])
    headings = ["good / random / wrong prior", "NRMSE, assimilation", "paper", "NRMSE, prediction", "paper"]
    parts = [markdown([*headings, "RMSE of ln K over the prior's", "of ln recharge"], rows)] if rows else []
    if {"inclusion", "uniform", "apparent"} <= folders.keys():
        heads = {name: _heads(folders[name]) for name in ("inclusion", "uniform", "apparent")}
        rate = 1000 * np.load(folders["apparent"] / "apparent.npy")[..., 1:-1]
        parts.append(
            f"Without the inclusion, heads differ by up to "
            f"{abs(heads['uniform'] - heads['inclusion']).max():.2f} m. With an "
            f"apparent recharge of {rate.min():.0f} to {rate.max():.0f} mm/d they differ by "
            f"{abs(heads['apparent'] - heads['inclusion']).max():.0e} m."
        )
    return "\n\n".join(parts)


STUDY = Study(
    "Erdal and Cirpka (2015): recharge and conductivity together, from good and bad priors",
    [
        *(
            Scenario(f"{unknown}-{prior}", f"recharge-{unknown}-{prior}")
            for unknown in LABELS
            for prior in PRIORS
        ),
        Scenario("inclusion", "inclusion", job="simulate"),
        Scenario("uniform", "inclusion", (UNIFORM,), "simulate"),
        Scenario(
            "apparent",
            "inclusion",
            (UNIFORM, "recharge.rate=apparent.npy"),
            "simulate",
            "inclusion",
            _apparent_recharge,
        ),
    ],
    _table,
    quick_scenarios=["both-good", "both-wrong", "inclusion", "uniform", "apparent"],
    quick_overrides=("ensemble.members=96", "time.step=1", "assimilation.steps_per_cycle=1"),
    safeguards=False,
)
