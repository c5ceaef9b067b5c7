"""Resamples the cells of any grid to ESRI ASCII rasters."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask, blocks
from gwda_hpc.errors import InputError, warn
from gwda_hpc.flow.outlines import least_widths, stretches

NO_DATA = -9999
USUAL_PIXELS, MOST_PIXELS = 1000, 10_000  # along a side
HEADING = re.compile(
    rb"ncols \d+\nnrows \d+\nxllcorner \S+\nyllcorner \S+\ncellsize \S+\nNODATA_value -9999\n"
)
NUDGE = 1e-6  # pixels; keeps a pixel's centre off the edge between two cells


@dataclass(frozen=True, eq=False)
class Raster:
    """Upright square pixels over a grid. Each takes the value of the cell that holds its centre."""

    outlines: Floats  # from the south-west corner
    corner: Floats
    size: float

    @classmethod
    def over(cls, outlines: Floats, active: Mask, size: float | None) -> Self:
        """The raster with pixels of `size`, or else with pixels that show every active cell."""
        corner, extent = outlines.min(axis=(0, 1)), float(np.ptp(outlines, axis=(0, 1)).max())
        outlines, places = outlines - corner, np.flatnonzero(active)
        if size:
            if extent / size > MOST_PIXELS:
                raise InputError(f"cells of {size:g} make more than {MOST_PIXELS} pixels along a side")
            if missed := (raster := cls(outlines, corner, size))._missed(places):
                warn(f"the rasters' pixels of {size:g} miss {missed} of {len(places)} cells")
            return raster
        widths = least_widths(outlines[places])
        sizes = list(_sizes(outlines[places], widths, extent))
        for each in sizes:
            if not (raster := cls(outlines, corner, each))._missed(places[widths > 0]):
                break
        else:  # the largest raster would be huge, and still not whole
            raster = cls(outlines, corner, sizes[0])
        if missed := raster._missed(places):
            warn(
                f"the rasters' pixels of {raster.size:g} miss {missed} of {len(places)} cells, and {MOST_PIXELS} "
                "pixels along a side would not show all either; --format vtk keeps every cell"
            )
        return raster

    def text(self, values: Floats) -> bytes:
        """The file of one layer. `values` has one for each outline, and NaN where the layer has none."""
        columns, rows = np.ceil(self.outlines.max(axis=(0, 1)) / self.size - NUDGE).astype(int)
        keys = {
            "ncols": columns,
            "nrows": rows,
            "xllcorner": self.corner[0],
            "yllcorner": self.corner[1],
            "cellsize": self.size,
            "NODATA_value": NO_DATA,
        }
        shown = np.flatnonzero(np.isfinite(values))
        words = [b"%.8g" % value for value in values[shown].tolist()]
        runs = self._runs(shown)
        runs = runs[:, np.argsort(runs[1], kind="stable")]
        lines = []
        for row in np.split(runs, np.searchsorted(runs[1], np.arange(1, rows)), axis=1):
            pixels = [b"%d" % NO_DATA] * columns
            for cell, _, start, stop in row.T.tolist():
                pixels[start:stop] = [words[cell]] * (stop - start)
            lines.append(b" ".join(pixels))
        heading = [f"{key} {value:.15g}".encode() for key, value in keys.items()]
        return b"\n".join([*heading, *lines[::-1], b""])

    def _missed(self, places: Indices) -> int:
        return len(places) - len(np.unique(self._runs(places)[0]))

    def _runs(self, places: Indices) -> Indices:
        """The runs of pixels in cells, (4, runs): index in `places`, row from the south, first column, and end."""
        found = [np.empty((4, 0), int)]
        for block in blocks(len(places), 1024):
            outlines = self.outlines[places[block]] / self.size - (0.5 + NUDGE)  # centres are whole numbers
            south, north = np.ceil([outlines[..., 1].min(axis=1), outlines[..., 1].max(axis=1)]).astype(int)
            cell = np.repeat(np.arange(len(outlines)), north - south)
            row = south[cell] + np.arange(len(cell)) - np.searchsorted(cell, cell)
            cut, west, east = stretches(outlines[cell], row.astype(float))
            runs = np.array([block.start + cell[cut], row[cut], np.ceil(west), np.ceil(east)], int)
            found.append(runs[:, runs[3] > runs[2]])
        return np.hstack(found)


def _sizes(outlines: Floats, widths: Floats, extent: float) -> Iterator[float]:
    """The sizes of pixel to try, from the usual one down to the limit. An even grid of squares is its own raster."""
    spans, limit = np.ptp(outlines, axis=1), extent / MOST_PIXELS
    side = float(spans.min())
    are_squares = side >= limit and np.ptp([*spans.T, widths]) < 1e-6 * side
    if are_squares and abs(outlines / side - np.rint(outlines / side)).max() < 1e-3:
        yield side
    finest = float(f"{widths[widths > 0].min(initial=extent):.10g}")  # less the rounding errors of a rotation
    size = max(finest / 2, extent / USUAL_PIXELS)
    while size > limit:
        yield size
        size = finest if size / 2 <= finest < size else size / 2
    yield limit
