"""Xue (2015): four conceptual models. And the good and the wrong prior of Erdal and Cirpka (2015) as rivals."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gwda_hpc.examples.studies.base import Scenario, Study, markdown
from gwda_hpc.examples.studies.recharge import head_errors
from gwda_hpc.results.file import open_results
from gwda_hpc.results.scores import read_scores

MONTHS = (1, 3, 6, 12, 24, 36)


def _four_models(folder: Path) -> str:
    with open_results(folder) as file:
        names, months = (
            file["model"].asstr()[:].tolist(),
            [month for month in MONTHS if month <= len(file["time"])],
        )
        weights = {
            kind: np.exp(np.vstack([np.log(file["weights/prior"]), file[f"weights/log_by_{kind}"]]))
            for kind in ("likelihood", "evidence")
        }
        parts = [
            np.mean(
                [np.append(group[f"prior_{part}"][()], group[part]) for group in file["statistics"].values()],
                axis=0,
            )
            for part in ("within", "between")
        ]
    rows = [
        [
            str(month),
            *(" / ".join(f"{100 * weight:.1f}" for weight in each[month]) for each in weights.values()),
            *(f"{part[month]:.2g}" for part in parts),
        ]
        for month in (0, *months)
    ]
    return markdown(
        [
            "month",
            f"weights of {' / '.join(names)} in %: the paper's likelihood",
            "evidence",
            "variance of ln K within models",
            "between",
        ],
        rows,
    )


def _rivals(folder: Path) -> str:
    rows = [
        [name, f"{weight:.3g}", *(f"{error:.1f}" for error in head_errors(folder / "models" / name))]
        for name, weight in read_scores(folder)["model_weights"].items()
    ]
    rows.append(["mixture", "", *(f"{error:.1f}" for error in head_errors(folder))])
    return markdown(["prior", "weight", "NRMSE, assimilation", "prediction"], rows)


def _table(folders: Mapping[str, Path]) -> str:
    return "\n\n".join(
        {"four-models": _four_models, "rival-priors": _rivals}[name](folder)
        for name, folder in folders.items()
    )


STUDY = Study(
    "Xue (2015): weights of four conceptual models; and a good and a wrong prior as rivals",
    [Scenario("four-models", "multimodel"), Scenario("rival-priors", "rival-priors")],
    _table,
    quick_scenarios=["four-models"],
    quick_overrides=("ensemble.members=32", "time.step=10", "assimilation.steps_per_cycle=3"),
    safeguards=False,
)
