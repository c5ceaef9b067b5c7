"""Hendricks Franssen and Kinzelbach (2009), over several truths."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gwda_hpc.examples.studies.base import Scenario, Study, markdown
from gwda_hpc.results.scores import read_scores

MEASURES = ("AAE(Y)", "AESD(Y)", "AAE(h)", "AESD(h)")
# The share by which the paper's EnKF lowers each, in per cent.
PUBLISHED = {"mild": (20.2, 17.7, 76.2, 64.5), "strong": (8.7, 17.5, 65.7, 67.4)}


def _reductions(folder: Path) -> list[float]:
    scores = read_scores(folder)
    field, head = scores["parameters"]["conductivity"], scores["head"]
    pairs = [(field["prior"], field["posterior"]), (head.get("open_loop"), head.get("analysis"))]
    return [
        100 * (1 - after[key] / before[key]) if before and after else np.nan
        for before, after in pairs
        for key in ("aae", "aesd")
    ]


def _table(folders: Mapping[str, Path]) -> str:
    rows = []
    for strength, published in PUBLISHED.items():
        if ours := [_reductions(folder) for name, folder in folders.items() if name.startswith(strength)]:
            cells = [
                f"{np.mean(each):.1f}% ({min(each):.0f} to {max(each):.0f})" for each in np.transpose(ours)
            ]
            rows.append([f"{strength}: ours, {len(ours)} truth{'s' * (len(ours) > 1)}", *cells])
            rows.append([f"{strength}: paper", *(f"{value}%" for value in published)])
    return markdown(["reduction of", *MEASURES], rows)


STUDY = Study(
    "Hendricks Franssen and Kinzelbach (2009): a confined aquifer with three wells",
    [
        Scenario(f"{strength}-{truth}-enkf", f"transmissivity-{strength}", (f"twin.seed={truth}",))
        for strength in PUBLISHED
        for truth in range(1, 6)
    ],
    _table,
    quick_scenarios=["mild-1-enkf", "strong-1-enkf"],
    quick_overrides=("ensemble.members=96",),
)
