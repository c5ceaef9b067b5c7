"""The priors of Erdal and Cirpka (2015), and our truth, sites and series for their set-up."""

import numpy as np

from gwda_hpc.assimilation.streams import stream
from gwda_hpc.examples.fields import csv, npy, standard_map
from gwda_hpc.geostat.covariance import Covariance

# The mean and variance of ln K (m/d; -8.5 in m/s) and of ln recharge (mm/d); their lengths and angle.
MOMENTS = {"conductivity": (2.867, 1.7), "recharge": (-0.7, 0.1)}
SHAPES = {"conductivity": (2000, 600, 291), "recharge": (5000, 500, 17)}
UNKNOWN = {"r": ["recharge"], "k": ["conductivity"], "both": ["conductivity", "recharge"]}


def sections(unknown: str, prior: str) -> dict[str, str]:
    """The parts of the case file that differ between the scenarios, by their names in the template."""
    names = UNKNOWN[unknown]
    return {
        "title": f"{' and '.join(names).capitalize()} from the {prior} prior",
        "known_conductivity": "" if "conductivity" in names else 'conductivity = "conductivity.npy"\n',
        "known_recharge": "" if "recharge" in names else ', map = "recharge.npy"',
        "parameters": "".join(parameter(name, prior) for name in names),
        "truth": ", ".join(f'{name} = "{name}.npy"' for name in names),
    }


def covariance(name: str, prior: str) -> str:
    along, across, angle = SHAPES[next(other for other in SHAPES if (other != name) == (prior == "wrong"))]
    return f'{{ model = "exponential", length = [{along}, {across}]' + (
        " }" if prior == "random" else f", angle = {angle} }}"
    )


def parameter(name: str, prior: str) -> str:
    lines = [
        f"\n[parameters.{name}]",
        *["multiplier = true"] * (name == "recharge"),
        'transform = "ln"',
        f"mean = {MOMENTS[name][0]}",
        f"variance = {MOMENTS[name][1]}",
        f"covariance = {covariance(name, prior)}",
        *["per_member = { angle = [0, 360] }"] * (prior == "random"),
        "damping = 0.05\n",
    ]
    return "\n".join(lines)


def rivals() -> str:
    """The [[models]] sections that make rivals of the good and the wrong prior."""
    changes = "".join(
        f'set."parameters.{name}.covariance" = {covariance(name, "wrong")}\n' for name in SHAPES
    )
    return f'\n[[models]]\nname = "good"\n\n[[models]]\nname = "wrong"\n{changes}'


def data() -> dict[str, bytes]:
    """The example's data files, by name: the series, the sites and the true fields."""
    days = np.arange(366.0)
    year = 2 * np.pi * days / 365
    stage = 20 + 0.6 * np.sin(year + 1) + 0.25 * np.sin(5 * year) + 0.1 * np.sin(13 * year)
    sites = [(x, y) for y in range(325, 3000, 600) for x in range(225, 4500, 500)]
    made = {
        "stage.csv": csv("day,stage", zip(days, stage, strict=True)),
        "season.csv": csv("day,recharge (mm/d)", zip(days, 1 + 0.8 * np.sin(year), strict=True)),
        "sites.csv": csv("name,x,y", [(f"P{number:02}", *site) for number, site in enumerate(sites, 1)]),
    }
    for name, (along, across, angle) in SHAPES.items():
        field = standard_map(
            Covariance("exponential", (along, across, 1), angle), 60, 90, 50.0, stream(0, f"true {name}")
        )
        made[f"{name}.npy"] = npy(np.exp(MOMENTS[name][0] + np.sqrt(MOMENTS[name][1]) * field))
    return made
