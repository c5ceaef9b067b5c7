"""The layers of a results file's grid."""

from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.layering import Layering
from gwda_hpc.report.plan import Plan


@dataclass(frozen=True, eq=False)
class Layers:
    """Which entries of an array on the grid lie in which layer. A DISU grid's arrays hold all layers as one."""

    number: Indices  # of each entry, from 0

    @classmethod
    def of(cls, file: h5py.File) -> Self:
        if "cell_layer" in file:
            return cls(file["cell_layer"][:][None] - 1)
        shape = file["top"].shape
        if shape[0] == 1 and (outlines := Plan.of(file).polygons) is not None:
            # The first release did not write a DISU grid's layers.
            return cls(Layering.of_shapes(file["top"][0], file["bottom"][0], outlines).layer[None])
        return cls(np.broadcast_to(np.indices(shape, sparse=True)[0], shape))

    def __len__(self) -> int:
        return int(self.number.max()) + 1

    def holding(self, values: Floats) -> list[int]:
        """The layers in which an array has values."""
        return np.unique(self.number[np.isfinite(values)]).tolist()

    def pick(self, values: Floats, layer: int) -> Floats:
        """An array's values in one layer, for each place of the grid's `Plan`. Those of other layers are NaN."""
        return values[layer] if len(values) > 1 else np.where(self.number == layer, values, np.nan)[0]
