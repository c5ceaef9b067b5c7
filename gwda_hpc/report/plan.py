"""A results file's grid, seen from above."""

from dataclasses import dataclass
from typing import Any, Self

import h5py
import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError
from gwda_hpc.flow.geometry import Geometry, Placement
from gwda_hpc.flow.grid import Grid
from gwda_hpc.results.file import text


@dataclass(frozen=True, eq=False)
class Plan:
    """The outlines of a grid's cells in world coordinates, on which maps are drawn."""

    unit: str
    nodes: Floats | None  # (2, rows + 1, columns + 1), of a rectilinear grid
    polygons: Floats | None  # (cells, corners, 2), of any other that has a place

    @classmethod
    def of(cls, file: h5py.File) -> Self:
        unit = text(file["x"].attrs["units"])
        if "cell" in file:
            return cls(
                unit,
                None,
                np.stack([file["x_bounds"], file["y_bounds"]], axis=-1) if "x_bounds" in file else None,
            )
        edges = (np.append(file[name][:, 0], file[name][-1, 1]) for name in ("x_bounds", "y_bounds"))
        placement = Placement(*file.attrs.get("origin", (0, 0)), *np.ravel(file.attrs.get("rotation", 0)))
        return cls(unit, np.array(placement.to_world(*np.meshgrid(*edges))), None)

    @classmethod
    def of_grid(cls, grid: Geometry, unit: str) -> Self:
        if isinstance(grid, Grid):
            return cls(
                unit, np.array(grid.placement.to_world(*np.meshgrid(grid.x_edges, grid.y_edges))), None
            )
        return cls(unit, None, None if np.isnan(grid.mesh.x).any() else grid.outlines())

    def outlines(self) -> Floats:
        """The cells' outlines, (places, corners, 2), clockwise."""
        if self.nodes is None:
            if self.polygons is None:
                raise InputError(
                    "this DISU grid has no vertices, so its cells have no place; they need VERTICES and CELL2D"
                )
            return self.polygons
        nodes = np.moveaxis(self.nodes, 0, -1)
        return np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2).reshape(
            -1, 4, 2
        )

    @property
    def has_place(self) -> bool:
        """Whether the cells have coordinates. Those of a DISU grid without vertices have none."""
        return self.nodes is not None or self.polygons is not None

    def draw(self, axes: Any, values: Floats, **style: Any) -> Any:
        """Draw one layer's values on `axes`, leaving out the places with NaN. Returns what a colour bar needs."""
        from matplotlib.collections import PolyCollection

        if self.nodes is not None:
            picture = axes.pcolormesh(*self.nodes, values, rasterized=True, **style)
        else:
            style["clim"] = style.pop("vmin", None), style.pop("vmax", None)
            outlines, shown = self.outlines(), np.isfinite(values)
            picture = axes.add_collection(
                PolyCollection(list(outlines[shown]), array=values[shown], **{"edgecolors": "face"} | style)
            )
            axes.update_datalim([outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))])  # alike in all layers
            axes.autoscale_view()
        axes.set(aspect="equal", xlabel=f"x ({self.unit})", ylabel=f"y ({self.unit})")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=4)
        if max(map(abs, axes.get_xlim())) >= 1e5:  # the labels of map coordinates would run into each other
            axes.locator_params(axis="x", nbins=2)
        return picture

    def padded_centres(self) -> Floats:
        """The cells' centres inside a ring of points on the rim, (2, rows + 2, columns + 2)."""
        assert self.nodes is not None
        nodes = np.pad(self.nodes, ((0, 0), (1, 1), (1, 1)), "edge")
        return (nodes[:, 1:, 1:] + nodes[:, :-1, :-1]) / 2
