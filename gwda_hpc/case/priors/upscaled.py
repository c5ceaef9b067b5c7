"""A calibrated conductivity plus a perturbation that is drawn and conditioned on a finer grid, and upscaled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.points import read_points
from gwda_hpc.case.priors.base import Numbers, Streams
from gwda_hpc.case.priors.gaussian import covariance_of
from gwda_hpc.case.priors.layout import Layout
from gwda_hpc.case.priors.transforms import LOG_OF_BASE, Transform
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.grid import Grid
from gwda_hpc.geostat.tiled import TiledField
from gwda_hpc.geostat.upscaling import renormalized

SAMPLED_CELLS = 1 << 14  # over which the gain from upscaling is averaged


@dataclass(frozen=True, eq=False)
class UpscaledPrior:
    """A prior of conductivity that adds to its mean a field drawn on a finer grid and upscaled to the cells."""

    description: str
    field: TiledField
    block: Indices  # fine cells in each cell, down, south and east
    shape: tuple[int, ...]
    places: Indices
    mean: Floats
    deviation: float
    log_of_base: float

    def draw(self, members: Numbers, streams: Streams) -> Floats:
        return np.reshape(
            [self._upscaled(streams(member)) for member in members], (len(members), len(self.mean))
        )

    def centre(self) -> Floats:
        return self._centre

    def limits(self, width: float) -> tuple[Floats, Floats]:
        return self._centre - width * self.deviation, self._centre + width * self.deviation

    @cached_property
    def _centre(self) -> Floats:
        """The upscaled kriged field, plus what a draw gains on average, since flow finds its way round poor cells."""
        kriged, count = self._upscaled(None), min(-(-SAMPLED_CELLS // len(self.mean)), 32)
        draws = self.draw(range(count), lambda member: stream(0, "upscaled mean", member=member))
        return kriged + (draws - kriged).mean()

    def _upscaled(self, random: np.random.Generator | None) -> Floats:
        """The geometric mean of the two horizontal conductivities, in a draw or else in the kriged field."""
        coarse, (down, south, east) = np.empty(self.shape), self.block
        for (rows, columns), standard in self.field.tiles(random):
            fine = np.exp(np.float32(self.deviation * self.log_of_base) * standard)
            fine = (
                fine.reshape(self.shape[0], down, fine.shape[1] // south, south, -1, east)
                .transpose(1, 3, 5, 0, 2, 4)
                .copy()
            )
            cells = (
                slice(rows.start // south, rows.stop // south),
                slice(columns.start // east, columns.stop // east),
            )
            coarse[:, cells[0], cells[1]] = (
                np.log(renormalized(fine, 1)) + np.log(renormalized(fine, 2))
            ) / 2
        return self.mean + coarse.take(self.places) / self.log_of_base


def upscaled_prior(
    spec: schema.Parameter, names: list[str], units: str, domain: Domain, layout: Layout
) -> UpscaledPrior:
    """Build the prior that `covariance.fine` asks for. The fine grid follows the layers, at their mean thickness."""
    grid, mesh, transform = domain.grid, domain.mesh, Transform(spec.transform)
    assert spec.covariance and spec.covariance.fine
    if names[-1] != "conductivity" or not isinstance(spec.variance, int | float) or spec.variance <= 0:
        raise InputError("covariance.fine is for a conductivity, with one number above zero as its variance")
    if mesh.layer_count > 1 and np.size(spec.covariance.range or spec.covariance.length or 0.0) < 3:
        raise InputError("covariance.fine needs three ranges in a layered grid: along, across and vertical")
    if (
        not isinstance(grid, Grid)
        or np.ptp(grid.widths[:, :2], axis=0).max() > 1e-6 * grid.widths[:, :2].min()
    ):
        raise InputError("covariance.fine needs rows of one width, and columns of one width")
    with located("mean"):
        mean, deviation = layout.read(spec.mean or 0.0, domain), np.sqrt(spec.variance)
    size = grid.widths.mean(axis=0)[::-1]
    block = np.maximum(np.rint(size / spec.covariance.fine[::-1]), 1).astype(int)

    nodes, values, errors = [], [], []
    for place, point in read_points(spec.measurements or [], schema.Measurement, domain, names, units):
        with located(f"measurements: {place}"):
            if not len(found := np.flatnonzero(layout.cells == (cell := domain.cell_of(point)))):
                raise InputError("the point lies outside the cells that this parameter covers")
            index = np.array(np.unravel_index(mesh.position[cell], mesh.shape))
            x, y = grid.placement.to_local(
                *(np.array([mesh.x[cell], mesh.y[cell]]) if point.x is None else np.array([point.x, point.y]))
            )
            z = domain.elevation_of(point)
            depth = 0.5 if z is None else (mesh.top[cell] - z) / mesh.thickness[cell]
            within = np.array(
                [depth, (grid.y_edges[index[1]] - y) / size[1], (x - grid.x_edges[index[2]]) / size[2]]
            )
            nodes.append(index * block + np.clip((within * block).astype(int), 0, block - 1))
            values.append((transform.forward(np.array(point.value)) - mean[found[0]]) / deviation)
            errors.append(point.error / deviation)
    with located("covariance"):
        covariance = covariance_of(spec.covariance, grid.placement.angle)
        field = TiledField(
            covariance,
            mesh.shape * block,
            size / block,
            block,
            np.reshape(nodes, (-1, 3)).astype(int),
            np.array(values),
            np.array(errors),
        )
    description = f"{covariance.model} field of {layout.size} cells, each upscaled from {block.prod()}"
    description += f", conditioned on {len(nodes)} points" * bool(nodes)
    return UpscaledPrior(
        description,
        field,
        block,
        mesh.shape,
        mesh.position[layout.cells],
        mean,
        deviation,
        LOG_OF_BASE[transform.name],
    )
