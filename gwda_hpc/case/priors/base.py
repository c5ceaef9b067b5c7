"""The protocol that every prior follows. All values are transformed ones."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gwda_hpc.arrays import Floats, Indices

Numbers = range | Indices  # of members, ascending
Streams = Callable[[int], np.random.Generator]  # one for each member


class Prior(Protocol):
    """The distribution of one parameter's values before any readings."""

    @property
    def description(self) -> str:
        """A few words for `gwda check`."""

    def draw(self, members: Numbers, streams: Streams) -> Floats:
        """Draw these members, (members, values), each from its own stream alone."""

    def centre(self) -> Floats:
        """The mean, (values,)."""

    def limits(self, width: float) -> tuple[Floats, Floats]:
        """The lowest and the highest of each value, at `width` standard deviations or more from the mean."""
