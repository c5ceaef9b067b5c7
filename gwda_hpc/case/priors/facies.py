"""A prior of facies, with Gaussian values within each."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.points import read_points
from gwda_hpc.case.priors.base import Numbers, Streams
from gwda_hpc.case.priors.gaussian import gaussian_field
from gwda_hpc.case.priors.layout import Layout
from gwda_hpc.errors import InputError, located, warn
from gwda_hpc.flow.grid import Grid
from gwda_hpc.formats.array_files import read_image
from gwda_hpc.geostat.facies import MOST_FACIES, FaciesField
from gwda_hpc.geostat.gaussian import GaussianField


@dataclass(frozen=True, eq=False)
class FaciesPrior:
    """A prior that draws each member's facies, and then Gaussian values within each facies."""

    description: str
    facies: FaciesField
    known: Indices  # (blocks drawn apart, layers, rows, columns); -1 where free
    places: Indices  # of the parameter's values in `known`
    mean: Floats  # of each facies
    deviation: Floats
    within: GaussianField | None  # without it, a facies has one value in each member

    def draw(self, members: Numbers, streams: Streams) -> Floats:
        values = np.empty((len(members), len(self.places)))
        for row, random in enumerate(map(streams, members)):
            facies = np.take([self.facies.draw(random, block) for block in self.known], self.places)
            for number, (mean, deviation) in enumerate(zip(self.mean, self.deviation, strict=True)):
                standard = self.within.draw(random) if self.within else random.standard_normal()
                np.copyto(values[row], mean + deviation * standard, where=facies == number)
        return values

    def centre(self) -> Floats:
        known = self.known.take(self.places)
        return np.where(known >= 0, self.mean[known], self.facies.proportions @ self.mean)

    def limits(self, width: float) -> tuple[Floats, Floats]:
        """An update mixes the facies, so their differences count as spread."""
        centre, shares = self.centre(), self.facies.proportions
        deviation = np.sqrt(shares @ (self.deviation**2 + (self.mean - shares @ self.mean) ** 2))
        low, high = (self.mean - width * self.deviation).min(), (self.mean + width * self.deviation).max()
        return np.minimum(centre - width * deviation, low), np.maximum(centre + width * deviation, high)


def facies_prior(
    spec: schema.Parameter, facies: schema.Facies, domain: Domain, layout: Layout
) -> FaciesPrior:
    """Build a parameter's prior of facies from its training image and its points of known facies."""
    mesh = domain.mesh
    with located("facies"):
        if not isinstance(domain.grid, Grid):
            raise InputError("a training image needs a grid of rows and columns")
        if np.ptp(widths := domain.grid.widths[layout.cells, :2], axis=0).max() > 1e-6 * widths.min():
            warn("facies: each cell of the grid is one of the image, so uneven cells stretch its patterns")
        picture = read_image(domain.folder / facies.image, facies.variable, facies.shape)
        codes, image = np.unique(picture, return_inverse=True)
        if not 2 <= len(codes) <= MOST_FACIES or (codes != np.rint(codes)).any():
            raise InputError(
                f"{facies.image} has {len(codes)} values; it needs 2 to {MOST_FACIES} whole numbers"
            )
        codes = codes.astype(int).tolist()
        if facies.proportions and (
            len(facies.proportions) != len(codes) or abs(sum(facies.proportions) - 1) > 1e-3
        ):
            raise InputError(
                f"'proportions' needs a share for each of the facies {codes}, and they add up to one"
            )

        first, last = mesh.layer[layout.cells].min(), mesh.layer[layout.cells].max()
        known, offset = np.full((last - first + 1, *mesh.shape[1:]), -1), first * mesh.cell_at[0].size
        for place, point in read_points(facies.data or [], schema.FaciesPoint, domain, ["facies"]):
            with located(f"data: {place}"):
                if (cell := domain.cell_of(point)) not in layout.cells or point.value not in codes:
                    raise InputError(
                        f"it must lie in the parameter's cells, and be one of the facies {codes}"
                    )
                if known.flat[mesh.position[cell] - offset] not in (-1, codes.index(point.value)):
                    raise InputError(f"an earlier point gives {mesh.describe(cell)} another facies")
                known.flat[mesh.position[cell] - offset] = codes.index(point.value)
    known = known[:, None] if len(picture) == 1 else known[None]
    proportions = np.array(facies.proportions) if facies.proportions else None
    patterns = facies.method == "multiple-point"
    field = FaciesField(
        image.reshape(picture.shape), known.shape[1:], proportions, patterns, facies.neighbours, facies.grids
    )

    moments = []
    for key, given in ("mean", spec.mean), ("variance", spec.variance):
        numbers = given if isinstance(given, list) else [given] * len(codes)
        if len(numbers) != len(codes) or not all(isinstance(number, int | float) for number in numbers):
            raise InputError(f"{key}: give a number, or a list with one for each of the facies {codes}")
        moments.append(np.array(numbers, float))
    if moments[1].min() < 0:
        raise InputError("variance: cannot be negative")
    with located("covariance"):
        within = gaussian_field(spec.covariance, domain, layout.cells) if spec.covariance else None
    description = f"{len(codes)} facies by {facies.method} simulation, in {layout.size} cells"
    return FaciesPrior(
        description,
        field,
        known,
        mesh.position[layout.cells] - offset,
        moments[0],
        np.sqrt(moments[1]),
        within,
    )
