"""Our valley, wells and series for the set-up of Hendricks Franssen et al. (2011)."""

from datetime import date, timedelta

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.examples.fields import csv, npy, standard_map
from gwda_hpc.geostat.covariance import Covariance

DAYS, LENGTH, WIDTH, THICKNESS = 609, 8750, 3100, 25.6
SLOPE, WEST_TOP = 0.0012, 400.0
MEAN = 2.24  # log10 of 2e-3 m/s, in m/d
WELL = '[[wells]]\nname = "{}"\n{}\nrate = {{ file = "operation.csv", columns = {{ value = "{}" }} }}\n'
BASIN = """\
[[basins]]
name = "basin {}"
box = {{ x = [{}, {}], y = [1950, 1990] }}
rate = {{ file = "operation.csv", columns = {{ value = "basin" }} }}
"""


def top(x: Floats | float) -> Floats:
    return WEST_TOP + SLOPE * np.asarray(x)


def sections(scenario: str) -> dict[str, str]:
    """The parts of a scenario's case file, by their names in the template.

    A scenario, such as "3.4", is named by its readings, and then by what is updated.
    """
    readings, updated = map(int, scenario.split("."))
    wells = [
        WELL.format(
            f"H{n + 1}", f"line = [[{x}, 2450], [{x + 120}, 2450]]\nz = {top(x) - 20:.1f}", "horizontal"
        )
        for n, x in enumerate(range(3600, 5200, 400))
    ]
    for kind, y, places in (
        ("bank", 2840, np.linspace(3500, 5120, 19)),
        ("infiltration", 2060, np.linspace(3620, 5050, 12)),
    ):
        wells += [
            WELL.format(
                f"{kind} {n + 1}",
                f"x = {x:g}\ny = {y}\nscreen = [{top(x) - 22:.1f}, {top(x) - 13:.1f}]",
                kind,
            )
            for n, x in enumerate(places)
        ]
    every = 1 if readings == 3 else 10
    return {
        "scenario": scenario,
        "wells": "\n".join(
            [*wells, *(BASIN.format(n + 1, x, x + 100) for n, x in enumerate((3800, 4300, 4800)))]
        ),
        "conductivity_update": f"damping = 0.1\nupdate_every = {every}"
        if updated in (2, 4)
        else "damping = 0",
        "leakage_update": f"damping = 0.1\nupdate_every = {every}" if updated in (3, 4) else "damping = 0",
        "verify": f"\nverify = {[f'P{n:02}' for n in range(1, 88, 2)]}".replace("'", '"') * (readings == 2),
        "assimilation": "open_loop = false" + "\nsteps_per_cycle = 10" * (readings == 3)
        if readings
        else 'method = "none"',
    }


def data() -> dict[str, bytes]:
    """The example's data files, by name: the calibrated field, the sites, the boreholes and the series."""
    random = stream(0, "river well field")
    calibrated = MEAN + 0.2 * standard_map(Covariance("gaussian", (4, 6, 1)), 31, 35, 1.0, random)
    x = np.concatenate([random.uniform(3200, 5400, 50), random.uniform(500, 8500, 37)])
    y = np.concatenate([random.uniform(1500, 2900, 50), random.uniform(200, 2900, 37)])
    sites = [(f"P{n + 1:02}", round(x[n]), round(y[n]), round(float(top(x[n])) - 14, 1)) for n in range(87)]
    # Ten tests down each of as many boreholes.
    boreholes = []
    for east, north in zip(x[:86], y[:86], strict=True):
        mean = calibrated[int((WIDTH - north) // 100), int(east // 250)]
        profile = standard_map(Covariance("spherical", (3.2, 3.2, 1)), 1, 10, 2.0, random)[0]
        boreholes += [
            (
                round(east),
                round(north),
                round(float(top(east)) - 4 - 2 * n, 1),
                10 ** (mean + 0.584**0.5 * value),
                0.1,
            )
            for n, value in enumerate(profile)
        ]
    return {
        "calibrated.npy": npy(calibrated),
        "sites.csv": csv("name,x,y,z", sites),
        "boreholes.csv": csv("x,y,z,conductivity,error", boreholes),
        **_series(random),
    }


def _series(random: np.random.Generator) -> dict[str, bytes]:
    dates = [str(date(2004, 1, 1) + timedelta(day)) for day in range(DAYS)]
    summer = -np.cos(2 * np.pi * (np.arange(DAYS) - 15) / 365)
    rain = (random.random(DAYS) < 0.42) * random.exponential(7 + 1.5 * summer)
    rain[0] = 0
    temperature = 9.5 + 9.5 * summer + random.normal(0, 2, DAYS)
    radiation = (11.5 + 9 * summer) * np.where(rain > 0, 0.7, 1.15)
    weather = zip(
        dates,
        rain.round(1),
        temperature.round(1),
        78 - 8 * summer + 6 * (rain > 0),
        random.gamma(6, 0.3, DAYS),
        radiation,
        strict=True,
    )

    def routed(days: float) -> Floats:
        return (
            np.convolve(
                np.append(np.full(200, rain.mean()), rain), np.exp(-np.arange(200) / days) / days, "valid"
            )[1:]
            / rain.mean()
        )

    limmat, sihl = 45 + 22 * summer + 45 * routed(9), 1.5 + 2.5 * routed(1.5) ** 1.5
    working = (
        np.where(np.arange(DAYS) % 7 < 5, 1.0, 0.5)
        * (1 + 0.3 * summer)
        * np.repeat(random.uniform(0.6, 1.6, DAYS // 14 + 1), 14)[:DAYS]
    )
    bank = 1400 * working
    return {
        "weather.csv": csv("date,rain (mm),temperature,humidity,wind,radiation", weather),
        "discharge.csv": csv("date,Limmat (m3/s),Sihl (m3/s)", zip(dates, limmat, sihl, strict=True)),
        "operation.csv": csv(
            "date,horizontal,bank,infiltration,basin",
            zip(dates, -5000 * working, -bank, 0.3 * 19 / 12 * bank, 0.7 * 19 / 3 * bank, strict=True),
        ),
    }
