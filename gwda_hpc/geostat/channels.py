"""A training image of meandering channels."""

import numpy as np

from gwda_hpc.arrays import Indices


def channel_image(
    random: np.random.Generator, size: int = 250, share: float = 0.3, width: float = 8.0
) -> Indices:
    """Draw an image, (size, size): 1 in channels that run from west to east, meet and part again; 0 between."""
    x, y = np.arange(size), np.arange(size)[:, None]
    count = round(1.1 * share * size / width)
    image = np.zeros((size, size), bool)
    for lane in range(count):
        wavelengths, phases = random.uniform([60, 130], [100, 220]), random.uniform(0, 2 * np.pi, 2)
        swings = random.uniform([0.6, 0.6], [1.1, 1.4]) * width
        centre = size * (lane + random.uniform(0.35, 0.65)) / count + swings @ np.sin(
            2 * np.pi * x / wavelengths[:, None] + phases[:, None]
        )
        apart = abs((y - centre + size / 2) % size - size / 2)
        image |= apart <= width / 2 * np.hypot(1, np.gradient(centre)) * 0.9
    return image.astype(np.int8)
