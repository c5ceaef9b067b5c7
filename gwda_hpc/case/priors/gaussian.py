"""Gaussian priors. All values here are transformed ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.points import read_points
from gwda_hpc.case.priors.base import Numbers, Prior, Streams
from gwda_hpc.case.priors.layout import Layout
from gwda_hpc.case.priors.transforms import Transform
from gwda_hpc.errors import InputError, located
from gwda_hpc.geostat.conditioning import Conditioning
from gwda_hpc.geostat.covariance import Covariance, lengths_per_range
from gwda_hpc.geostat.gaussian import GaussianField


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """A Gaussian prior of independent values or, with `field`, of correlated ones."""

    description: str
    mean: Floats
    deviation: Floats
    field: GaussianField | None = None
    conditioning: Conditioning | None = None

    def draw(self, members: Numbers, streams: Streams) -> Floats:
        values = np.empty((len(members), len(self.mean)))
        noise = np.empty((len(members), len(self.conditioning.error) if self.conditioning else 0))
        for row, random in enumerate(map(streams, members)):
            values[row] = self.field.draw(random) if self.field else random.standard_normal(len(self.mean))
            random.standard_normal(out=noise[row])
        return self._finish(values, noise)

    def centre(self) -> Floats:
        return self._finish(np.zeros((1, len(self.mean))), np.zeros(1))[0]

    def limits(self, width: float) -> tuple[Floats, Floats]:
        return (centre := self.centre()) - width * self.deviation, centre + width * self.deviation

    def _finish(self, standard: Floats, noise: Floats) -> Floats:
        if self.conditioning:
            self.conditioning.apply(standard, noise)
        standard *= self.deviation
        standard += self.mean
        return standard


@dataclass(frozen=True, eq=False)
class VariedPrior:
    """A Gaussian prior in which each member draws its own mean, variance or covariance."""

    usual: GaussianPrior
    drawn: Callable[[np.random.Generator], GaussianPrior]
    largest_factor: float  # on the standard deviation
    largest_shift: float  # from the usual mean

    @property
    def description(self) -> str:
        return f"{self.usual.description}, with statistics drawn for each member"

    def draw(self, members: Numbers, streams: Streams) -> Floats:
        values = np.empty((len(members), len(self.usual.mean)))
        for row, random in enumerate(map(streams, members)):
            values[row] = self.drawn(random).draw(range(1), {0: random}.__getitem__)
        return values

    def centre(self) -> Floats:
        return self.usual.centre()

    def limits(self, width: float) -> tuple[Floats, Floats]:
        low, high = self.usual.limits(width * self.largest_factor)
        return low - self.largest_shift, high + self.largest_shift


def covariance_of(spec: schema.Covariance, rotation: float) -> Covariance:
    """The covariance that `spec` gives, in the axes of a grid turned by `rotation`.

    If `spec` has no vertical length, that is 0.001.
    """
    given = np.atleast_1d(spec.range or spec.length or 0.0) / (
        lengths_per_range(spec.model, spec.smoothness) if spec.range else 1
    )
    along, across, vertical = given.tolist() if len(given) == 3 else (given[0], given[-1], 1e-3)
    return Covariance(
        spec.model, (along, across, vertical), spec.angle - rotation, spec.dip, spec.smoothness, spec.nugget
    )


def gaussian_field(spec: schema.Covariance, domain: Domain, cells: Indices) -> GaussianField:
    """A standard Gaussian field on `cells`: 3-D with three lengths, and with fewer an independent one in each layer."""
    points, widths, placement = domain.mesh.centres[cells], domain.grid.widths[cells], domain.grid.placement
    if np.isnan(points).any():
        raise InputError("this DISU grid has no vertices, so its cells have no place; use 'zones'")
    points[:, 0], points[:, 1] = placement.to_local(points[:, 0], points[:, 1])
    covariance, spacing = covariance_of(spec, placement.angle), widths.min(axis=0)
    is_solid = np.size(spec.range or spec.length or 0.0) == 3
    if not is_solid:
        # Layer numbers stand in for elevations, and lie many correlation lengths apart.
        points[:, 2], spacing[2] = domain.mesh.layer[cells], 1
    elif not _on_lattice(points[:, 2], spacing[2]):
        spacing[2] = min(float(np.median(widths[:, 2])) / 2, covariance.lengths[2] / 8)
    if spec.resolution:
        chosen = np.atleast_1d(spec.resolution)
        if len(chosen) == 3 and not is_solid:
            raise InputError("a vertical 'resolution' needs a vertical range")
        spacing[: max(len(chosen), 2)] = chosen
    # The finest cells, where detail matters, sit on nodes.
    return GaussianField(covariance, points, spacing, points[domain.mesh.area[cells].argmin()])


def _on_lattice(coordinates: Floats, spacing: float) -> bool:
    steps = (coordinates - coordinates[0]) / spacing
    return bool(abs(steps - np.rint(steps)).max() < 1e-6)


def read_measurements(
    spec: schema.Parameter,
    names: Sequence[str],
    units: str,
    domain: Domain,
    cells: Indices,
    deviation: Floats,
) -> tuple[Indices, Floats, Floats]:
    """Read a parameter's measurements: the index of each in `cells`, its transformed value and its error."""
    measured, values, errors = [], [], []
    for place, point in read_points(spec.measurements or [], schema.Measurement, domain, names, units):
        with located(place):
            if not len(found := np.flatnonzero(cells == domain.cell_of(point))):
                raise InputError("the point lies outside the cells that this parameter covers")
            if not deviation[found[0]]:
                raise InputError("the variance at this point is zero")
            measured.append(found[0])
            values.append(Transform(spec.transform).forward(np.array(point.value)))
            errors.append(point.error)
    return np.array(measured, int), np.array(values), np.array(errors)


def gaussian_prior(
    spec: schema.Parameter, names: Sequence[str], units: str, domain: Domain, layout: Layout
) -> Prior:
    """Build a parameter's Gaussian prior, conditioned on its measurements if it has any."""
    transform = Transform(spec.transform)
    with located("mean"):
        mean = layout.read(spec.mean or 0.0, domain)
        with np.errstate(over="ignore"):
            if transform.is_logarithm and transform.back(abs(mean).max()) > 1e20:
                raise InputError(
                    f"{abs(mean).max():g} is no plausible {transform.name}; give the mean of the logarithm"
                )
    with located("variance"):
        variance = layout.read(spec.variance or 0.0, domain)
        if variance.min() < 0 or not variance.any():
            raise InputError("should be above zero")
    with located("measurements"):
        index, values, errors = read_measurements(spec, names, units, domain, layout.cells, variance)

    def build(field: GaussianField | None, mean: Floats, deviation: Floats) -> GaussianPrior:
        if not field:
            return GaussianPrior(
                "one value" if layout.kind == "single" else f"{layout.size} zones", mean, deviation
            )
        description = f"{field.covariance.model} field of {layout.size} cells"
        if not len(index):
            return GaussianPrior(description, mean, deviation, field)
        with located("measurements"):
            standard = (values - mean[index]) / deviation[index], errors / deviation[index]
            conditioning = Conditioning(field.covariance, field.points, index, *standard)
        return GaussianPrior(
            f"{description}, conditioned on {len(index)} points", mean, deviation, field, conditioning
        )

    with located("covariance"):
        field = gaussian_field(spec.covariance, domain, layout.cells) if spec.covariance else None
    if not (varied := spec.per_member):
        return build(field, mean, np.sqrt(variance))

    def drawn(random: np.random.Generator) -> GaussianPrior:
        factor, stretch = (
            np.exp(random.uniform(*np.sort(np.log(ends or [1, 1]))))
            for ends in (varied.variance_factor, varied.range_factor)
        )
        shift, angle = (
            random.uniform(*np.sort(ends or [0, 0])) for ends in (varied.mean_shift, varied.angle)
        )
        own = field
        if (usual := spec.covariance) and (varied.angle or varied.range_factor):
            key = "range" if usual.range else "length"
            changes = {key: (stretch * np.array(getattr(usual, key))).tolist(), "angle": usual.angle + angle}
            own = gaussian_field(usual.model_copy(update=changes), domain, layout.cells)
        return build(own, mean + shift, np.sqrt(factor * variance))

    return VariedPrior(
        build(field, mean + np.mean(varied.mean_shift or 0), np.sqrt(variance)),
        drawn,
        np.sqrt(max(varied.variance_factor or [1])),
        np.ptp(varied.mean_shift or 0) / 2,
    )
