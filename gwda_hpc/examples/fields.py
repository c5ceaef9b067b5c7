"""Makes the examples' data files."""

from collections.abc import Iterable, Sequence
from io import BytesIO
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.geostat.covariance import Covariance
from gwda_hpc.geostat.gaussian import GaussianField


def npy(array: Any, kind: type = np.float32) -> bytes:
    """The bytes of a .npy file that holds `array`."""
    file = BytesIO()
    np.save(file, np.asarray(array, kind))
    return file.getvalue()


def csv(heading: str, rows: Iterable[Sequence[str | float]]) -> bytes:
    """The bytes of a CSV file with this heading line and these rows."""
    lines = (",".join(cell if isinstance(cell, str) else f"{cell:.10g}" for cell in row) for row in rows)
    return "\n".join([heading, *lines, ""]).encode()


def standard_map(
    covariance: Covariance, rows: int, columns: int, cell: float, random: np.random.Generator
) -> Floats:
    """Draw a Gaussian map with zero mean and unit variance, (rows, columns), north first."""
    points = cell * np.indices((1, rows, columns), dtype=float).reshape(3, -1)[::-1].T
    field = GaussianField(covariance, points, np.full(3, cell), points[0])
    return field.draw(random).reshape(rows, columns)[::-1]
