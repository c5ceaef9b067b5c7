from typing import Any

from numpy.typing import NDArray

from gwda_hpc.arrays import Floats, Indices

def simulate(
    grid: Indices,
    path: Indices,
    offsets: Indices,
    lags: Indices,
    uniform: Floats,
    target: Floats,
    neighbours: int,
    gain: float,
    model: NDArray[Any],
    margin: int,
    least: int,
    /,
) -> None:
    """Fills the int8 `grid` along `path`. `model` is an image's bits; with `least` zero, tables of covariances."""
