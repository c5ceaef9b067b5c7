"""Gaussian priors. All values here are transformed ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.points import read_points
from gwda_hpc.case.transforms import Transform
from gwda_hpc.errors import InputError, located
from gwda_hpc.geostat.conditioning import Conditioning
from gwda_hpc.geostat.covariance import Covariance, lengths_per_range
from gwda_hpc.geostat.gaussian import GaussianField

Streams = Callable[[int], np.random.Generator]  # one for each member


class Prior(Protocol):
    @property
    def description(self) -> str: ...

    def draw(self, members: range, streams: Streams) -> Floats:
        """(members, values)"""

    def centre(self) -> Floats:
        """The mean, (values,)."""


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """Independent values, or with `field` correlated ones."""

    description: str
    mean: Floats
    deviation: Floats
    field: GaussianField | None = None
    conditioning: Conditioning | None = None

    def draw(self, members: range, streams: Streams) -> Floats:
        values = np.empty((len(members), len(self.mean)))
        noise = np.empty((len(members), len(self.conditioning.error) if self.conditioning else 0))
        for row, random in enumerate(map(streams, members)):
            values[row] = self.field.draw(random) if self.field else random.standard_normal(len(self.mean))
            random.standard_normal(out=noise[row])
        return self._finish(values, noise)

    def centre(self) -> Floats:
        return self._finish(np.zeros((1, len(self.mean))), np.zeros(1))[0]

    def _finish(self, standard: Floats, noise: Floats) -> Floats:
        if self.conditioning:
            self.conditioning.apply(standard, noise)
        standard *= self.deviation
        standard += self.mean
        return standard


def gaussian_field(spec: schema.Covariance, domain: Domain, cells: Indices) -> GaussianField:
    """With three lengths the field is 3-D. With fewer, each layer has an independent one."""
    given = np.atleast_1d(spec.range or spec.length or 0.0)
    lengths = given / (lengths_per_range(spec.model, spec.smoothness) if spec.range else 1)
    points, widths = domain.mesh.centres[cells], domain.grid.widths[cells]
    spacing = widths.min(axis=0)
    if len(lengths) < 3:
        # Layer numbers stand in for elevations, and lie many correlation lengths apart.
        points[:, 2], spacing[2] = domain.mesh.layer[cells], 1
        lengths = np.array([lengths[0], lengths[-1], 1e-3])
    elif not _on_lattice(points[:, 2], spacing[2]):
        spacing[2] = min(float(np.median(widths[:, 2])) / 2, lengths[2] / 8)
    if spec.resolution:
        chosen = np.atleast_1d(spec.resolution)
        if len(chosen) == 3 and len(given) < 3:
            raise InputError("a vertical 'resolution' needs a vertical range")
        spacing[: max(len(chosen), 2)] = chosen

    along, across, vertical = lengths.tolist()
    covariance = Covariance(
        spec.model, (along, across, vertical), spec.angle, spec.dip, spec.smoothness, spec.nugget
    )
    # The finest cells, where detail matters, sit on nodes.
    return GaussianField(covariance, points, spacing, points[domain.mesh.area[cells].argmin()])


def _on_lattice(coordinates: Floats, spacing: float) -> bool:
    steps = (coordinates - coordinates[0]) / spacing
    return bool(abs(steps - np.rint(steps)).max() < 1e-6)


def conditioning_on(
    spec: schema.Parameter,
    names: Sequence[str],
    units: str,
    domain: Domain,
    cells: Indices,
    prior: GaussianPrior,
    transform: Transform,
) -> Conditioning | None:
    """Each measurement stands for its cell."""
    if not (spec.measurements and prior.field):
        return None
    measured, values, errors = [], [], []
    for place, point in read_points(spec.measurements, schema.Measurement, domain, names, units):
        with located(place):
            if not len(found := np.flatnonzero(cells == domain.cell_of(point))):
                raise InputError("the point lies outside the cells that this parameter covers")
            if not prior.deviation[found[0]]:
                raise InputError("the variance at this point is zero")
            measured.append(found[0])
            values.append(transform.forward(np.array(point.value)))
            errors.append(point.error)
    index = np.array(measured)
    mean, deviation = prior.mean[index], prior.deviation[index]
    field = prior.field
    return Conditioning(
        field.covariance, field.points, index, (values - mean) / deviation, errors / deviation
    )
