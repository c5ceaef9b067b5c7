"""From a fine conductivity to that of blocks, by simplified renormalization (Renard et al., 2000)."""

import numpy as np

from gwda_hpc.arrays import Floats


def renormalized(blocks: Floats, axis: int) -> Floats:
    """The conductivity along one of the first three axes, which are each block's fine cells.

    Neighbours are merged in pairs, along each axis in turn: in series along the flow, and in parallel across it.
    Beginning in series gives too little, and beginning in parallel too much; this is their geometric mean.
    """
    across = [other for other in range(3) if other != axis]
    return np.sqrt(_merged(blocks, axis, [axis, *across]) * _merged(blocks, axis, [*across, axis]))


def _merged(values: Floats, flow: int, order: list[int]) -> Floats:
    widths = [np.ones(size) for size in values.shape[:3]]
    while max(values.shape[:3]) > 1:
        for axis in (axis for axis in order if values.shape[axis] > 1):
            pairs, width, along = len(widths[axis]) // 2, widths[axis], np.moveaxis(values, axis, 0)
            first, second = slice(0, 2 * pairs, 2), slice(1, 2 * pairs, 2)
            share = (
                (width[first] / (width[first] + width[second]))
                .reshape(-1, *[1] * (values.ndim - 1))
                .astype(values.dtype)
            )
            mean = along[first] + (share if axis == flow else 1 - share) * (along[second] - along[first])
            if axis == flow:
                mean = along[first] * along[second] / mean
            # An odd cell waits for the next round.
            values = np.moveaxis(np.concatenate([mean, along[2 * pairs :]]), 0, axis)
            widths[axis] = np.append(width[first] + width[second], width[2 * pairs :])
    return values[0, 0, 0]
