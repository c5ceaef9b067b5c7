"""A small well field with twelve days of readings, and the commands on it."""

import csv
import json
from datetime import date, timedelta

import numpy as np

from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.workflows.capture import capture
from gwda_hpc.workflows.cycle import cycle
from gwda_hpc.workflows.forecast import forecast
from gwda_hpc.workflows.run import run
from gwda_hpc.workflows.simulate import simulate
from support import Log, axis, changed, read_all

DAYS = 12
PLACES = {"A": (125, 75), "B": (225, 325), "C": (325, 175), "D": (425, 275), "E": (375, 75)}
HEADS = np.array(
    [
        [20.109, 20.184, 20.174, 20.136, 20.252],
        [20.114, 20.116, 20.187, 20.220, 20.222],
        [20.085, 20.134, 19.975, 20.135, 20.151],
        [20.100, 20.066, 19.917, 20.040, 20.119],
        [20.054, 20.010, 19.941, 20.072, 19.951],
        [19.944, 19.979, 19.809, 19.979, 20.053],
        [20.119, 19.856, 19.595, 19.952, 19.995],
        [20.015, 19.806, 19.398, 19.739, 19.876],
        [19.889, 19.723, 19.376, 19.573, 19.775],
        [19.914, 19.649, 19.092, 19.479, 19.699],
        [19.879, 19.494, 18.979, 19.257, 19.565],
        [19.763, 19.478, 18.804, 19.066, 19.375],
    ]
)
LOW = {"name": "low", "site": "C", "below": 18.5}


def day(number):
    """The date so many days after the start."""
    return date(2024, 1, 1) + timedelta(number)


PUMP = {"name": "pump", "x": 330, "y": 220, "rate": "pump.csv"}
CASE = {
    "grid": {"x": axis(0, 500, 50), "y": axis(0, 400, 50), "top": 30, "bottom": [0]},
    "aquifer": {"specific_storage": 1e-3, "initial_head": "steady"},
    "time": {"start": day(0), "end": day(DAYS), "step": "1 d"},
    "fixed_heads": [{"name": "lake", "edge": "west", "head": 20}],
    "wells": [PUMP],
    "parameters": {
        "conductivity": {
            "transform": "log10",
            "mean": 0.8,
            "variance": 0.15,
            "covariance": {"model": "exponential", "length": 150},
        },
        "recharge": {"transform": "log10", "mean": -3.1, "variance": 0.03},
    },
    "observations": {
        "sites": [{"name": name, "x": x, "y": y} for name, (x, y) in PLACES.items()],
        "heads": "heads.csv",
        "error": 0.05,
        "verify": ["E"],
    },
    "ensemble": {"members": 20},
}
STEADY = {"time": {"steady": True, "start": None, "end": None, "step": None}, "observations": {"heads": None}}


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def files(folder):
    """Each file in a folder, with its content."""
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def status(folder):
    return json.loads((folder / "status.json").read_text())


class Field:
    """The field's files in a project. Each command takes `--set` texts and changed sections, and returns its folder."""

    def __init__(self, project):
        self.project, self.folder, self.log = project, project.folder, Log()
        self.series("pump.csv", rate={0: -50, 2: -300, 6: -600, 9: -900})
        self.readings(HEADS)

    def series(self, name, **columns):
        """Write a table whose columns give values by day."""
        days = next(iter(columns.values()))
        rows = [["date", *columns], *([day(n), *(each[n] for each in columns.values())] for n in days)]
        return self.project.file(name, "".join(",".join(map(str, row)) + "\n" for row in rows))

    def readings(self, heads, name="heads.csv"):
        return self.series(
            name, **{site: dict(enumerate(own, 1)) for site, own in zip(PLACES, heads.T, strict=True)}
        )

    def run(self, *keys, out="run", force=True, resume=False, **sections):
        return self._call(run, [], keys, out, force, resume, sections)

    def simulate(self, *keys, out="run", force=True, **sections):
        return self._call(simulate, [], keys, out, force, False, sections)

    def predict(self, source, *keys, out="forecast", force=True, resume=False, **sections):
        return self._call(forecast, [source], keys, out, force, resume, sections)

    def zones(self, source, *keys, out="capture", force=True, resume=False, **sections):
        sections = changed(STEADY, **sections) | {
            key: None for key, value in sections.items() if value is None
        }
        return self._call(capture, [source], keys, out, force, resume, sections)

    def night(self, until, *keys, replay=None, out="live", **sections):
        path, self.log = self.project.write(changed(CASE, **sections)), Log()
        dates = (None if each is None else str(day(each)) for each in (until, replay))
        cycle(path, list(keys), self.folder / out, *dates, Communicator.world(), self.log)
        return self.folder / out

    def assert_nights_equal(self, until, *keys, live="live", **sections):
        """The night that ends then has the members of one run, and the archive has its readings, each once."""
        whole = read_all(
            self.run(*keys, f"time.end={day(until)}", "assimilation.open_loop=false", **sections)
            / "results.nc"
        )
        last = read_all(self.folder / live / "nights" / str(day(until)) / "results.nc")
        for name in "final/head", "posterior/conductivity", "posterior/recharge":
            np.testing.assert_allclose(last[name], whole[name], rtol=1e-8, err_msg=name)
        rows = [
            row for path in sorted(self.folder.glob(f"{live}/archive/*-readings.csv")) for row in table(path)
        ]
        for column, name in ("value", "value"), ("analysis", "analysis_mean"):
            np.testing.assert_allclose(
                [float(row[column]) for row in rows], whole.get(f"readings/{name}", []), rtol=1e-8
            )

    def _call(self, workflow, arguments, keys, out, force, resume, sections):
        case, self.log = self.project.load(changed(CASE, **sections), *keys), Log()
        workflow(
            case, *arguments, Destination(self.folder / out, force, resume), Communicator.world(), self.log
        )
        return self.folder / out
