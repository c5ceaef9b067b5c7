"""Where heads are read."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.assimilation import _moments
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.points import read_points
from gwda_hpc.errors import InputError, located, suggest
from gwda_hpc.flow.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Sites:
    names: list[str]
    x: Floats
    y: Floats
    layer: Indices
    error: Floats  # NaN will do for a site without readings
    verify: Mask  # scored, and never assimilated
    cells: Indices  # (sites, 4), with
    weights: Floats  # their weights
    excluded: frozenset[str] = frozenset()  # case-folded names that were listed and left out

    def __len__(self) -> int:
        return len(self.names)

    def points(self, mesh: Mesh) -> Floats:
        """(sites, 3). A site is as high as the centre of its cell."""
        return np.column_stack(
            [self.x, self.y, mesh.centres[self.cells[np.arange(len(self)), self.weights.argmax(axis=1)], 2]]
        )

    def sample(self, heads: Floats) -> Floats:
        """From (members, cells) to (members, sites)."""
        sampled = np.empty((len(heads), len(self.names)))
        _moments.sample(heads, self.cells, self.weights, sampled)
        return sampled


NO_SITES = Sites(
    names=[],
    x=np.empty(0),
    y=np.empty(0),
    layer=np.empty(0, int),
    error=np.empty(0),
    verify=np.empty(0, bool),
    cells=np.empty((0, 4), int),
    weights=np.empty((0, 4)),
)


def read_sites(spec: schema.Observations, domain: Domain) -> Sites:
    sites: dict[str, schema.Site] = {}
    stencils = []
    with located("observations.sites"):
        listed = read_points(spec.sites, schema.Site, domain)
        excluded = frozenset(map(str.casefold, spec.exclude)) & {site.name.casefold() for _, site in listed}
        for place, site in listed:
            if site.name.casefold() in excluded:
                continue
            with located(place):
                if sites.setdefault(site.name.casefold(), site) is not site:
                    raise InputError(f"there are two sites named '{site.name}'")
                stencils.append(_stencil(site, domain))
        if not sites:
            raise InputError("all are excluded")

    names = [site.name for site in sites.values()]
    for name in spec.verify:
        if name.casefold() not in sites:
            raise InputError(f"observations.verify: no site '{name}'; {suggest(name, names)}")
    cells, weights = map(np.array, zip(*stencils, strict=True))
    x, y = np.array([[site.x, site.y] for site in sites.values()], dtype=float).T
    return Sites(
        names=names,
        x=np.where(np.isnan(x), domain.mesh.x[cells[:, 0]], x),
        y=np.where(np.isnan(y), domain.mesh.y[cells[:, 0]], y),
        layer=domain.mesh.layer[cells[:, 0]],
        error=np.array([site.error or spec.error or np.nan for site in sites.values()], dtype=float),
        verify=np.array([name in map(str.casefold, spec.verify) for name in sites]),
        cells=cells.astype(np.int64),
        weights=weights.astype(float),
        excluded=excluded,
    )


def _stencil(site: schema.Site, domain: Domain) -> tuple[Indices, Floats]:
    cell = domain.cell_of(site)
    if site.x is None or site.y is None:
        return np.full(4, cell), np.array([1.0, 0, 0, 0])
    return domain.grid.interpolation(site.x, site.y, cell)
