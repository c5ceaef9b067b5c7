"""Hendricks Franssen and Kinzelbach (2009): the methods, two predictions, and three truths for each variance."""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path

import numpy as np

from gwda_hpc.examples.studies.base import Scenario, Study, markdown
from gwda_hpc.results.scores import read_scores

TRUTHS = (1, 2, 3)
METHODS = {
    "none": "unconditional",
    "ssc": "SSC",
    "enkf": "EnKF",
    "enkf-localized": "EnKF, localized",
    "enkf-undamped": "EnKF, localized and undamped",
    "esmda": "smoother",
}
MEASURES = (
    "AAE(Y)",
    "AESD(Y)",
    "AAE(h)",
    "AESD(h)",
    "wells off: AAE(h)",
    "AESD(h)",
    "AAE(capture)",
    "spread / RMSE of Y",
    "CPU s",
)
# Tables 1, 3 and 4.
PUBLISHED = {
    "mild": {
        "none": (0.361, 0.435, 0.727, 0.592, 0.433, 0.367, 0.103),
        "ssc": (0.280, 0.375, 0.180, 0.157, 0.200, 0.478, 0.046),
        "enkf": (0.288, 0.358, 0.172, 0.210, 0.233, 0.219, 0.059),
    },
    "strong": {
        "none": (0.542, 0.707, 0.664, 1.023, 0.346, 0.574, 0.141),
        "ssc": (0.469, 0.593, 0.200, 0.305, 0.223, 0.535, 0.091),
        "enkf": (0.495, 0.583, 0.228, 0.334, 0.210, 0.328, 0.092),
    },
}
UNDAMPED = (
    "parameters.conductivity.damping=",
    "parameters.conductivity.update_every=",
    "assimilation.open_loop=false",
)
SETTINGS = {
    "none": (),
    "ssc": (
        *UNDAMPED,
        "ensemble.members=100",
        "assimilation.ssc.target=1.86",
    ),  # the paper's 10 m2 over 3360 readings
    "enkf": UNDAMPED[2:],
    "enkf-localized": (*UNDAMPED[2:], "assimilation.localization=auto"),
    "enkf-undamped": (*UNDAMPED, "assimilation.localization=auto"),
    "esmda": UNDAMPED,
}
NO_WELLS = ("wells=[]", "aquifer.steady_without=[]", "recharge.rate.maps=later.npy", "forecast.heads=initial")
ONE_WELL = (
    "time={steady=true}",
    "aquifer={}",
    "wells.W1=",
    "wells.W3=",
    "recharge.rate=mean.npy",
    "twin.known_initial_head=false",
)


def _measures(folders: Mapping[str, Path], name: str) -> list[float]:
    run, recovery, capture = (
        read_scores(folders[each]) if each in folders else {}
        for each in (name, f"{name}-recovery", f"{name}-capture")
    )
    field, heads = (
        run["parameters"]["conductivity"]["posterior"],
        run["head"].get("analysis") or run["head"]["open_loop"],
    )
    later = recovery.get("head", {}).get("analysis", {})
    errors = [each.get(key, np.nan) for each in (field, heads, later) for key in ("aae", "aesd")]
    return [
        *errors,
        capture.get("capture_aae", {}).get("W2", np.nan),
        field["spread"] / field["rmse"],
        run["performance"]["cpu_seconds"],
    ]


def _table(folders: Mapping[str, Path]) -> str:
    rows = []
    for strength, method in product(PUBLISHED, METHODS):
        if ours := [
            _measures(folders, name)
            for truth in TRUTHS
            if (name := f"{strength}-{truth}-{method}") in folders
        ]:
            *errors, ratio, seconds = np.mean(ours, axis=0)
            label = f"{strength}, {METHODS[method]}: ours, {len(ours)} truth{'s' * (len(ours) > 1)}"
            rows.append([label, *(f"{value:.3f}" for value in errors), f"{ratio:.2f}", f"{seconds:.0f}"])
            if published := PUBLISHED[strength].get(method):
                rows.append(["paper", *(f"{value:.3f}" for value in published), "", ""])
    return markdown(["", *MEASURES], rows)


def _scenarios() -> Iterator[Scenario]:
    for strength, truth, method in product(PUBLISHED, TRUTHS, METHODS):
        name, example, seed = (
            f"{strength}-{truth}-{method}",
            f"transmissivity-{strength}",
            f"twin.seed={truth}",
        )
        yield Scenario(
            name, example, (seed, f"assimilation.method={method.partition('-')[0]}", *SETTINGS[method])
        )
        yield Scenario(f"{name}-recovery", example, (seed,), "forecast", name, changes=NO_WELLS)
        yield Scenario(f"{name}-capture", example, (seed,), "capture", name, changes=ONE_WELL)


STUDY = Study(
    "Hendricks Franssen and Kinzelbach (2009): self-calibration, filter and smoother in a confined aquifer",
    list(_scenarios()),
    _table,
    quick_scenarios=["mild-1-enkf", "strong-1-enkf"],
    quick_overrides=("ensemble.members=96",),
)
