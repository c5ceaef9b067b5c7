"""Limited-memory BFGS (Liu and Nocedal, 1989) as a coroutine, so that several searches can share each model run."""

from collections.abc import Callable, Generator

import numpy as np

from gwda_hpc.arrays import Floats

LONGEST_STEP = 0.5  # in the root mean square of the unknowns, which are taken to have unit variance


def minimize(
    size: int, evaluations: int, is_enough: Callable[[], bool]
) -> Generator[Floats, tuple[float, Floats], Floats]:
    """Search for a minimum, from zero on: yield points, and be sent the value and the gradient at each.

    Returns the best point. `is_enough` is asked after each point that has been accepted.
    """
    point = np.zeros(size)
    value, gradient = yield point
    pairs: list[tuple[Floats, Floats]] = []
    while evaluations > 0 and np.isfinite(value) and gradient.any() and not is_enough():
        step = (
            -_inverse_hessian_times(gradient, pairs) if pairs else -gradient * value / (gradient @ gradient)
        )
        step *= min(1, LONGEST_STEP * np.sqrt(size) / np.linalg.norm(step))
        while True:
            slope, evaluations = gradient @ step, evaluations - 1
            new_value, new_gradient = yield point + step
            if new_value <= value + 1e-4 * slope:
                break
            if evaluations <= 0:
                return point
            # To the lowest point of the parabola through what is known.
            step = step * (
                np.clip(-slope / (2 * (new_value - value - slope)), 0.1, 0.5)
                if np.isfinite(new_value)
                else 0.1
            )
        if step @ (new_gradient - gradient) > 0:
            pairs = [*pairs[-49:], (np.asarray(step, float), new_gradient - gradient)]
        point, value, gradient = point + step, new_value, new_gradient
    return point


def _inverse_hessian_times(vector: Floats, pairs: list[tuple[Floats, Floats]]) -> Floats:
    shares = []
    for step, change in reversed(pairs):
        shares.append(step @ vector / (step @ change))
        vector = vector - shares[-1] * change
    step, change = pairs[-1]
    vector = vector * (step @ change) / (change @ change)
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        vector = vector + (share - change @ vector / (step @ change)) * step
    return vector
