"""Measurements on cells' outlines, which are (polygons, corners, 2). One with fewer corners repeats its last."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask


def surround_origin(outlines: Floats) -> Mask:
    """Which outlines hold the point (0, 0)."""
    (x0, y0), (x1, y1) = np.moveaxis(outlines, -1, 0), np.moveaxis(np.roll(outlines, -1, axis=1), -1, 0)
    crossed = ((y0 > 0) != (y1 > 0)) & ((x0 * y1 - x1 * y0 > 0) == (y1 > y0))
    return crossed.sum(axis=1) % 2 == 1


def stretches(outlines: Floats, y: Floats) -> tuple[Indices, Floats, Floats]:
    """Cut each outline from west to east at its own `y`. Returns each stretch's outline, and the x of its ends."""
    following = np.roll(outlines, -1, axis=1)
    owner, side = np.nonzero((outlines[..., 1] > y[:, None]) != (following[..., 1] > y[:, None]))
    (x0, y0), (x1, y1) = outlines[owner, side].T, following[owner, side].T
    x = x0 + (x1 - x0) * (y[owner] - y0) / (y1 - y0)
    x = x[np.lexsort((x, owner))]
    return owner[::2], x[::2], x[1::2]


def least_widths(outlines: Floats) -> Floats:
    """The least width of each outline, measured at right angles to one of its sides."""
    least = np.full(len(outlines), np.inf)
    for side in range(outlines.shape[1]):
        x, y = np.moveaxis(outlines - outlines[:, [side - 1]], -1, 0)
        length = np.hypot(x[:, side], y[:, side])
        across = np.ptp(x * y[:, [side]] - y * x[:, [side]], axis=1)
        least = np.minimum(least, np.divide(across, length, out=least.copy(), where=length > 0))
    return np.where(np.isfinite(least), least, 0)
