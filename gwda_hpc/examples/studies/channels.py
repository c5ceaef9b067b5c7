"""Li et al. (2011): fourteen scenarios, each followed by a run of its last members from the start."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.examples import CHANNEL_SCENARIOS
from gwda_hpc.examples.studies.base import Scenario, Study, markdown
from gwda_hpc.geostat.connectivity import connectivity
from gwda_hpc.report.drawing import png
from gwda_hpc.results.file import open_results
from gwda_hpc.results.scores import read_scores

LAG = 50  # cells
SAMPLE = 200  # members whose connectivity is found
RERUN = ("time.end=500", "time.steps=100", "forecast.heads=initial")


def _fields(folder: Path) -> tuple[Floats, Floats]:
    with open_results(folder) as file:
        return np.log(file["posterior/conductivity"][:, 0]), np.log(file["truth/conductivity"][0])


def _connectivity(members: Floats) -> Floats:
    """Of ln K above zero, eastward: the mean over the members."""
    curves = np.array([connectivity(member > 0) for member in members[:SAMPLE]])
    return np.nansum(curves, axis=0) / np.maximum(np.isfinite(curves).sum(axis=0), 1)


def between_modes(members: Floats) -> float:
    """The share of values within one of the middle between the facies' means."""
    return float((abs(members - 0.5) < 1).mean())


def _runs(folders: Mapping[str, Path]) -> dict[int, Path]:
    return {number: folders[f"s{number}"] for number in range(1, 15) if f"s{number}" in folders}


def _table(folders: Mapping[str, Path]) -> str:
    rows = []
    for number, folder in _runs(folders).items():
        (members, truth), field = (
            _fields(folder),
            read_scores(folder)["parameters"]["conductivity"]["posterior"],
        )
        rerun = (
            read_scores(folders[f"s{number}-rerun"])["head"]["analysis"]
            if f"s{number}-rerun" in folders
            else None
        )
        heads = f"{rerun['rmse']:.2f} / {rerun['spread']:.2f}" if rerun else ""
        shape = f"{_connectivity(members)[LAG]:.2f}", f"{between_modes(members):.0%}"
        rows.append(
            [
                f"S{number}",
                CHANNEL_SCENARIOS[number - 1],
                f"{field['rmse']:.2f} / {field['spread']:.2f}",
                *shape,
                heads,
            ]
        )
    if rows:
        rows.append(
            ["truth", "", "", f"{connectivity(truth > 0)[LAG]:.2f}", f"{between_modes(truth):.0%}", ""]
        )
    return markdown(
        [
            "",
            "",
            "ln K: RMSE / spread",
            f"connectivity at {3 * LAG} m",
            "between the modes",
            "heads rerun, m: RMSE / spread",
        ],
        rows,
    )


def _picture(folders: Mapping[str, Path]) -> bytes:
    from matplotlib.figure import Figure

    runs = _runs(folders)
    figure = Figure(figsize=(13, 1.5 * (len(runs) // 2 + 1) + 0.7), layout="constrained")
    panels = figure.subplots(len(runs) // 2 + 1, 8, squeeze=False).reshape(-1, 4)
    for axes in panels.flat:
        axes.set(xticks=[], yticks=[])
    for (number, folder), (mean, variance, member, curve) in zip(runs.items(), panels, strict=False):
        members, truth = _fields(folder)
        logs = [
            axes.imshow(values, vmin=-4, vmax=5)
            for axes, values in ((mean, members.mean(axis=0)), (member, members[0]))
        ]
        spread = variance.imshow(members.var(axis=0), vmin=0, vmax=8, cmap="magma")
        curve.plot(
            3 * np.arange(100), _connectivity(members), 3 * np.arange(100), connectivity(truth > 0), "k:"
        )
        curve.set(ylim=(0, 1.05), yticks=[0, 1], xticks=[0, 150, 300])
        curve.tick_params(labelsize=7)
        mean.set_ylabel(f"S{number}")
    for row in panels[:2]:
        for axes, title in zip(
            row, ("mean", "variance", "first member", "connectivity by lag (m)"), strict=True
        ):
            axes.set_title(title, fontsize=9)
    for axes in panels[len(runs) :].flat:
        axes.set_axis_off()
    if runs:
        panels[len(runs), 0].imshow(truth, vmin=-4, vmax=5)
        panels[len(runs), 0].set_title("truth, 300 x 240 m", fontsize=9)
        for place, (picture, label) in enumerate([(logs[0], "ln K (m/d)"), (spread, "variance of ln K")], 1):
            figure.colorbar(
                picture,
                panels[len(runs), place].inset_axes((0.1, 0.5, 0.8, 0.1)),
                orientation="horizontal",
                label=label,
            )
    return png(figure)


STUDY = Study(
    "Li et al. (2011): the normal-score EnKF in a channelled aquifer, from a right and a wrong prior",
    [
        scenario
        for number in range(1, 15)
        for scenario in (
            Scenario(f"s{number}", f"channels-s{number}"),
            Scenario(f"s{number}-rerun", f"channels-s{number}", (), "forecast", f"s{number}", changes=RERUN),
        )
    ],
    _table,
    quick_scenarios=["s1", "s3", "s4"],
    quick_overrides=("ensemble.members=96",),
    picture=_picture,
    safeguards=False,
)
