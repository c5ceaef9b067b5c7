"""Builds and runs small cases."""

import copy
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import tomli_w

from gwda_hpc.case.case import load_case
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.workflows.capture import capture
from gwda_hpc.workflows.forecast import forecast
from gwda_hpc.workflows.run import run
from gwda_hpc.workflows.simulate import simulate

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public data in ../shared are absent")


def axis(low, high, cell, **more):
    return {"from": low, "to": high, "cell": cell, **more}


PLAIN = {
    "grid": {"x": axis(0, 120, 10), "y": axis(0, 80, 10), "top": 10, "bottom": [0]},
    "aquifer": {"conductivity": 5, "specific_storage": 1e-3, "initial_head": 20},
    "time": {"end": 6, "steps": 6},
    "fixed_heads": [{"name": "lake", "edge": "west", "head": 20}],
    "wells": [{"name": "pump", "x": 85, "y": 45, "rate": -40}],
}
SITES = [{"name": "A", "x": 35, "y": 25}, {"name": "B", "x": 72, "y": 58}, {"name": "C", "x": 105, "y": 15}]
FIELD = {
    "transform": "log10",
    "mean": 0.7,
    "variance": 0.1,
    "covariance": {"model": "exponential", "length": 30},
}


def changed(case, **sections):
    """Tables are merged key by key; None removes a key."""
    result = copy.deepcopy(case)
    for key, value in sections.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and isinstance(result.get(key), dict):
            result[key] = changed(result[key], **value)
        else:
            result[key] = value
    return result


TWIN = changed(
    PLAIN,
    aquifer={"conductivity": None},
    parameters={"conductivity": FIELD},
    observations={"sites": SITES, "error": 0.02},
    twin={"seed": 3},
    ensemble={"members": 21, "seed": 1},
)
RICH_TWIN = changed(
    TWIN,
    recharge={"rate": 0.002},
    aquifer={"initial_head": "steady", "steady_without": ["wells"]},
    parameters={
        "conductivity": {"damping": 0.5, "measurements": [{"x": 55, "y": 35, "value": 4, "error": 0.1}]},
        "recharge": {"transform": "ln", "mean": 0, "variance": 0.1, "multiplier": True, "update_every": 2},
    },
    observations={"sites": [*SITES, {"name": "D", "x": 60, "y": 10}], "verify": ["D"]},
)


def read_all(path):
    """Every array of a results file, by its path."""
    arrays = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: arrays.update({name: item[()]} if hasattr(item, "shape") else {}))
    return {name: array for name, array in arrays.items() if not name.startswith(("performance/", "rank"))}


def assert_same_results(first, second, tolerance):
    assert first.keys() == second.keys()
    for name, array in first.items():
        if np.asarray(array).dtype.kind == "f":
            np.testing.assert_allclose(second[name], array, rtol=tolerance, atol=tolerance, err_msg=name)
        else:
            np.testing.assert_array_equal(second[name], array, err_msg=name)


class Project:
    """A folder with a case and its data."""

    def __init__(self, folder):
        self.folder, self.out, self.path = folder, folder / "out", folder / "case.toml"

    def file(self, name, content):
        if isinstance(content, np.ndarray):
            np.save(self.folder / name, content)
        else:
            (self.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    def write(self, case):
        self.path.write_text(tomli_w.dumps(case))
        return self.path

    def load(self, case, *overrides):
        return load_case(self.write(case), overrides)

    def simulate(self, case, *overrides):
        simulate(
            self.load(case, *overrides), Destination(self.out, force=True), Communicator.world(), Reporter()
        )
        return read_all(self.out / "results.nc")

    def resume(self, case, *overrides, reporter=None):
        run(
            self.load(case, *overrides),
            Destination(self.out, resume=True),
            Communicator.world(),
            reporter or Reporter(),
        )
        return read_all(self.out / "results.nc")

    def predict(self, kind, case, source=None):
        {"forecast": forecast, "capture": capture}[kind](
            self.load(case),
            source,
            Destination(self.folder / kind, force=True),
            Communicator.world(),
            Reporter(),
        )
        return read_all(self.folder / kind / "results.nc")

    def status(self):
        return json.loads((self.out / "status.json").read_text())

    def run(self, case, *overrides, out="out"):
        run(
            self.load(case, *overrides),
            Destination(self.folder / out, force=True),
            Communicator.world(),
            Reporter(),
        )
        return read_all(self.folder / out / "results.nc")


class Log(Reporter):
    def __init__(self):
        self.text = ""

    def say(self, message):
        self.text += message + "\n"

    warn = note = say


def start(*words, ranks=None, **environment):
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    # After a rank has failed, mpirun would sleep twice for this many seconds, even if all ranks are gone.
    environment.setdefault("OMPI_MCA_odls_base_sigkill_timeout", "0")
    # A process without a launcher would start a daemon of Open MPI's, and wait for it.
    environment.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    # An explicit environment leaves out what MPI has set in this process, which would confuse mpirun.
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, words)],
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, timeout=120):
    with process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # not kill, which would orphan mpirun's ranks
            pytest.fail(f"still running after {timeout} s: {process.args}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def children(process):
    return [int(pid) for pid in subprocess.check_output(["pgrep", "-P", str(process.pid)]).split()]


def python(*words, timeout=120, **options):
    return finish(start(*words, **options), timeout)


def wait_for(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


def gwda(*words, status=0, **options):
    done = python("-m", "gwda_hpc", *words, **options)
    assert done.returncode == status, done.stderr
    return done
