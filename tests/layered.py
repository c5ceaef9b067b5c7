"""A case with everything that confined flow offers."""

import numpy as np

X_EDGES = np.cumsum([0, 30, 20, 10, 10, 15, 25, 40, 35, 20]).astype(float)
Y_EDGES = np.cumsum([0, 25, 15, 10, 10, 30, 45, 20]).astype(float)
SHAPE = 3, 7, 9
TIMES = [0, 2, 5]
PUMPING, RECHARGE, STAGE = [-30, -120, 15], [1e-3, 0, 4e-3], [41, 42.5, 40]
LAKE, INFLOW, CONDUCTANCE = [40, 40.5, 39], [0, 12, 6], [20, 35, 5]


def arrays():
    random = np.random.default_rng(5)
    active = np.ones(SHAPE, int)
    active[0, :2, 5:] = active[1, 4, 4] = active[:, 6, 0] = 0
    surfaces = np.array([30, 20, 12, 0])[:, None, None] + random.uniform(-2, 2, (4, *SHAPE[1:]))
    conductivity = np.exp(random.normal(1, 1, SHAPE))
    return {"active": active, "surfaces": surfaces, "conductivity": conductivity}


def layered_case(project):
    data = arrays()

    def series(values):
        return {"times": TIMES, "values": values}

    surfaces = [project.file(f"surface{n}.npy", surface) for n, surface in enumerate(data["surfaces"])]
    return {
        "grid": {
            "x": X_EDGES.tolist(),
            "y": Y_EDGES.tolist(),
            "top": surfaces[0],
            "bottom": surfaces[1:],
            "active": project.file("active.npy", data["active"]),
        },
        "aquifer": {
            "conductivity": project.file("k.npy", np.where(data["active"], data["conductivity"], np.nan)),
            "specific_storage": [1e-3, 1e-4, 2e-4],
            "horizontal_anisotropy": 0.6,
            "vertical_anisotropy": [0.1, 0.01, 0.5],
            "initial_head": 40,
        },
        "time": {"end": 8, "step": 0.5},
        "fixed_heads": [{"name": "lake", "edge": "west", "layers": [1, 2], "head": series(LAKE)}],
        "general_heads": [
            {
                "name": "river",
                "edge": "south",
                "layers": [1],
                "head": series(STAGE),
                "conductance": series(CONDUCTANCE),
            }
        ],
        "fluxes": [{"name": "slope", "cells": [[3, 2, 9]], "rate": series(INFLOW)}],
        "recharge": {"rate": series(RECHARGE)},
        "wells": [{"name": "pump", "x": 75, "y": 55, "layer": 3, "rate": series(PUMPING)}],
    }
