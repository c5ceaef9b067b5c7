"""What ten times the members, cells, readings or cycles cost, in a confined twin that updates in every cycle."""

import tempfile

import numpy as np
from threadpoolctl import threadpool_limits

from gwda_hpc import Case

BASE = {"members": 96, "cells": 2500, "readings": 100, "cycles": 20}


def seconds(members: int, cells: int, readings: int, cycles: int) -> float:
    axis = {"from": 0, "to": 1000, "cell": 1000 / round(cells**0.5)}
    points = np.random.default_rng(0).uniform(30, 990, (readings, 2)).tolist()
    field = {"mean": 1, "variance": 0.1, "covariance": {"model": "exponential", "length": 100}}
    keys = {
        "grid": {"x": axis, "y": axis, "top": 10, "bottom": [0]},
        "aquifer": {"specific_storage": 1e-3, "initial_head": 20},
        "time": {"end": cycles, "step": 1},
        "fixed_heads": {"edge": "west", "head": 20},
        "recharge": {"rate": 0.001},
        "parameters": {"conductivity": {"transform": "log10", **field}},
        "observations": {
            "error": 0.1,
            "sites": [{"name": f"P{n}", "x": x, "y": y} for n, (x, y) in enumerate(points)],
        },
        "twin": {},
        "ensemble": {"members": members},
    }
    with tempfile.TemporaryDirectory() as folder:
        return Case(keys).run(folder).scores()["performance"]["cpu_seconds"]


def main() -> None:
    threadpool_limits(1)
    base = min(seconds(**BASE) for _ in range(2))
    print(f"{BASE}: {base:.2f} CPU s")
    for name, size in BASE.items():
        print(
            f"ten times the {name}: {seconds(**BASE | {name: 10 * size}) / base:.1f} times that", flush=True
        )


if __name__ == "__main__":
    main()
