"""A strip whose heads are linear in its recharge, and its exact Kalman filter."""

import numpy as np
from scipy.stats import norm

from support import PLAIN, changed

CELLS, ZONES, STEPS, ERROR = 12, 3, 6, np.array([0.02, 0.05])
ZONE = np.repeat(np.arange(ZONES), 4)
MEAN, VARIANCE = np.array([2e-3, 1e-3, 3e-3]), np.array([4e-6, 1e-6, 9e-6])
# Time, site and head: readings at the ends of steps and between them, and a step without any.
READINGS = [(1, 0, 20.09), (1, 1, 20.21), (2.5, 1, 20.36), (4.25, 0, 20.2), (5, 1, 20.47), (6, 0, 20.24)]
SITE_CELLS = [4, 10]


def transition(zone=ZONE):
    """One step of [heads - 20, recharge by zone] on a strip whose first cell is fixed."""
    storage, conductance, area, zones = 1.0, 50.0, 100.0, zone.max() + 1
    difference = np.diff(np.identity(CELLS), axis=0)
    matrix = storage * np.identity(CELLS) + conductance * difference.T @ difference
    sources = np.hstack([storage * np.identity(CELLS), area * np.identity(zones)[zone]])
    matrix[0], sources[0] = np.identity(CELLS)[0], 0
    return np.vstack([np.linalg.solve(matrix, sources), np.identity(CELLS + zones)[CELLS:]])


def kalman_filter(mean, covariance, readings, evidence=None):
    """Appends each reading's log density to `evidence`."""
    F, size = transition(), CELLS + ZONES
    x, P = np.concatenate([np.zeros(CELLS), mean]), np.zeros((size, size))
    P[CELLS:, CELLS:] = covariance
    for step in range(STEPS):
        # A reading inside the step sees the state before it too, so update that one and then advance.
        for time, site, head in (reading for reading in readings if step < reading[0] <= step + 1):
            h = ((step + 1 - time) * np.identity(size) + (time - step) * F)[SITE_CELLS[site]]
            gain = P @ h / (h @ P @ h + ERROR[site] ** 2)
            if evidence is not None:
                evidence.append(norm.logpdf(head - 20, h @ x, np.sqrt(h @ P @ h + ERROR[site] ** 2)))
            x, P = x + gain * (head - 20 - h @ x), P - np.outer(gain, h @ P)
        x, P = F @ x, F @ P @ F.T
    return x, P


def response(readings, zone=ZONE):
    """The matrix from the recharge by zone to the readings less 20."""
    F = transition(zone)
    states = [np.linalg.matrix_power(F, step)[:CELLS, CELLS:] for step in range(STEPS + 2)]
    return np.array(
        [
            ((1 - time % 1) * states[int(time)] + time % 1 * states[int(time) + 1])[SITE_CELLS[site]]
            for time, site, _ in readings
        ]
    )


def posterior(mean, covariance, G, readings, R):
    """The mean and the covariance of x, if the readings less 20 are G x, with errors of covariance R."""
    gain = covariance @ G.T @ np.linalg.inv(G @ covariance @ G.T + R)
    return mean + gain @ (np.array(readings)[:, 2] - 20 - G @ mean), covariance - gain @ G @ covariance


def linear_case(project, readings, members):
    rows = "".join(f"{'AB'[site]},{time},{head}\n" for time, site, head in readings)
    sites = [
        {"name": "AB"[n], "x": 10 * cell + 5, "y": 5, "error": ERROR[n]} for n, cell in enumerate(SITE_CELLS)
    ]
    zones = project.file("zones.npy", ZONE[None])
    return changed(
        PLAIN,
        wells=None,
        grid={"y": [0, 10]},
        parameters={
            "recharge": {"transform": "none", "zones": zones, "mean": [*MEAN], "variance": [*VARIANCE]}
        },
        observations={"sites": sites, "heads": project.file("heads.csv", "site,time,head\n" + rows)},
        ensemble={"members": members},
        assimilation={"open_loop": False},
    )


def final_ensemble(results):
    return np.hstack([results["final/head"][:, 0, 0] - 20, results["posterior/recharge"]])
