"""From MODFLOW's cell ids and arrays, which cover the whole grid, to the mesh's active cells."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.syntax.arrays import Array, Form
from gwda_hpc.case.modflow.syntax.lines import Line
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

    def listed(self, records: Records, which: int = 0, may_be_zero: bool = False) -> Indices:
        """The cell of each record. `which` picks one of several cell ids that a record begins with.

        An id that `may_be_zero` then gives -1.
        """
        mesh, width = self.mesh, len(self.id_columns)
        places = np.zeros((len(mesh.shape), len(records)), int)
        places[-width:] = records.values[:, which * width : (which + 1) * width].T - 1
        inside = ((places >= 0) & (places < np.c_[list(mesh.shape)])).all(axis=0)
        cells = np.where(inside, mesh.cell_at[tuple(places * inside)], -1)
        for record in np.flatnonzero((cells < 0) & ~(may_be_zero & (places[-width:] == -1).all(axis=0)))[:1]:
            raise records.error(
                record, f"{describe_place(places[:, record], mesh.layering)} is inactive or outside the grid"
            )
        return cells

    def named(self, line: Line, index: int, may_lack: bool = False) -> int:
        """The cell whose id begins at a word of a line. If it `may_lack` one, zeros or an inactive cell give -1."""
        mesh = self.mesh
        given = [line.integer(index + each, name) for each, name in enumerate(self.id_columns)]
        place = np.array([1] * (len(mesh.shape) - len(given)) + given) - 1
        is_inside = ((place >= 0) & (place < mesh.shape)).all()
        cell = int(mesh.cell_at[tuple(place)]) if is_inside else -1
        if cell < 0 and not (may_lack and (is_inside or not any(given))):
            raise line.error(f"{describe_place(place, mesh.layering)} is inactive or outside the grid")
        return cell
