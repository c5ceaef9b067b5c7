"""The filter on a model of your own: Lorenz (1996). Run it with python, alone or under mpirun."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import gwda_hpc

SIZE, FORCING, STEP, BURN_IN = 40, 8.0, 0.05, 400
# Each with its analysis RMSE as recorded by the DAPPER project.
FILTERS: dict[str, tuple[dict[str, Any], float]] = {
    "EnKF": ({"method": "enkf", "members": 40, "inflation": 1.06}, 0.22),
    "ETKF": ({"method": "etkf", "members": 24, "inflation": 1.013, "rotate": True}, 0.18),
    "LETKF": (
        {"method": "letkf", "members": 7, "inflation": 1.04, "rotate": True, "localization": 14.56},
        0.22,
    ),
}


def tendency(x: NDArray[Any]) -> NDArray[Any]:
    return (np.roll(x, -1, axis=-1) - np.roll(x, 2, axis=-1)) * np.roll(x, 1, axis=-1) - x + FORCING


class Lorenz96:
    """The model, with the three methods that `gwda_hpc.assimilate` calls."""

    def draw(self, random: np.random.Generator) -> NDArray[Any]:
        return np.identity(SIZE)[0] + np.sqrt(0.001) * random.standard_normal(SIZE)

    def forecast(self, states: NDArray[Any], cycle: int) -> NDArray[Any]:
        k1 = tendency(states)
        k2 = tendency(states + STEP / 2 * k1)
        k3 = tendency(states + STEP / 2 * k2)
        return states + STEP / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(states + STEP * k3))

    def observe(self, states: NDArray[Any], cycle: int) -> NDArray[Any]:
        return states


def analysis_error(cycles: int, **settings: Any) -> tuple[float, gwda_hpc.Estimate]:
    """Run a twin experiment. Returns the mean RMSE of the analyses after the burn-in, and the estimate."""
    model, random = Lorenz96(), np.random.default_rng(0)
    state = model.draw(random)
    truth = np.array([state := model.forecast(state, cycle) for cycle in range(cycles)])
    readings, ring = truth + random.standard_normal(truth.shape), np.arange(SIZE)
    estimate = gwda_hpc.assimilate(
        model, readings, 1.0, state_points=ring, reading_points=ring, period=SIZE, **settings
    )
    return float(np.sqrt(((estimate.mean - truth) ** 2).mean(axis=1))[BURN_IN:].mean()), estimate


if __name__ == "__main__":
    for name, (settings, published) in FILTERS.items():
        error, estimate = analysis_error(3000, **settings)
        if 0 in estimate.members:
            print(f"{name}: RMSE {error:.3f}, published {published}")
