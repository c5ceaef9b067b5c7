"""From MODFLOW's cell ids and arrays, which cover the whole grid, to the mesh's active cells."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.syntax.arrays import Array, Form
from gwda_hpc.case.modflow.syntax.lists import Records
from gwda_hpc.flow.mesh import Mesh, describe_place

CELL_IDS = {"dis6": ("LAYER", "ROW", "COLUMN"), "disv6": ("LAYER", "CELL"), "disu6": ("NODE",)}


@dataclass(frozen=True, eq=False)
class Cells:
    """A model's active cells, with the names of the columns that make up a cell id in its lists."""

    mesh: Mesh
    id_columns: tuple[str, ...]

    def form(self, dtype: type = float) -> Form:
        """The form of an array with a value for every cell."""
        return Form(self.mesh.shape, dtype, layered=True)

    def values(self, array: Array) -> Floats:
        """An array's values in the active cells. Elsewhere it may hold anything."""
        mesh, values = self.mesh, array.values
        values = np.full(len(mesh), values[0]) if len(values) == 1 else values[mesh.position]
        if not (finite := np.isfinite(values)).all():
            raise array.line.error(
                f"{array.line.key.upper()} has no value at {mesh.describe(int(finite.argmin()))}"
            )
        return values

    def listed(self, records: Records, which: int = 0) -> Indices:
        """The cell of each record. `which` picks one of several cell ids that a record begins with."""
        mesh, width = self.mesh, len(self.id_columns)
        places = np.zeros((len(mesh.shape), len(records)), int)
        places[-width:] = records.values[:, which * width : (which + 1) * width].T - 1
        inside = ((places >= 0) & (places < np.c_[list(mesh.shape)])).all(axis=0)
        cells = np.where(inside, mesh.cell_at[tuple(places * inside)], -1)
        for record in np.flatnonzero(cells < 0)[:1]:
            raise records.error(
                record, f"{describe_place(places[:, record], mesh.layering)} is inactive or outside the grid"
            )
        return cells
