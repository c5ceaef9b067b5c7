"""Array types. Wherever an array holds an ensemble, members are its rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def blocks(count: int, size: int) -> Iterator[slice]:
    """Cover range(count) with slices of at most `size` items, and at least one."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
