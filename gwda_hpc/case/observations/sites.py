"""The sites of a case, and the quantities that are read at them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.assimilation import _moments
from gwda_hpc.assimilation.error_series import ErrorModel
from gwda_hpc.case import schema
from gwda_hpc.case.boundaries import Boundaries
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.error_model import read_errors
from gwda_hpc.case.observations.modflow_sites import modflow_sites
from gwda_hpc.case.observations.probes import Probe
from gwda_hpc.case.observations.quantities import kinds
from gwda_hpc.case.observations.quantities.base import Heads, Quantity
from gwda_hpc.case.observations.site_list import SiteList
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.model import FlowModel


@dataclass(frozen=True, eq=False)
class Sites:
    """A case's sites. Each has a quantity of its own, such as a head, which forecasts and thresholds are of."""

    names: list[str]
    quantities: list[Quantity]  # those that the case uses; a `kind` is a position in this list
    kind: Indices
    points: Floats  # (sites, 3)
    layer: Indices
    error: Floats  # NaN will do for a site without readings
    relative_error: Floats
    errors: ErrorModel  # besides that independent one
    range: Floats  # (sites, 2): a site's own limits on its readings, or NaN
    spike: Floats  # likewise
    verify: Mask  # scored, and never assimilated
    cells: Indices  # (sites, 4), with
    weights: Floats  # their weights
    probes: dict[int, Probe]  # of the sites that read more than an interpolated head
    definitions: list[str]
    auxiliary: list[int]  # the sites that others are computed from
    excluded: set[str]  # case-folded names that were listed and left out

    def __len__(self) -> int:
        return len(self.names)

    @property
    def uses_initial_head(self) -> bool:
        return any(quantity.uses_initial_head for quantity in self.quantities)

    def of_kind(self, kind: int) -> Mask:
        """The sites at which a kind can be read: its own, or else the piezometers."""
        return self.kind == (kind if kind in self.kind or self.quantities[kind].needs_own_sites else 0)

    def by_quantity(self, kind: Indices) -> Iterator[tuple[Quantity, Indices]]:
        """Each quantity that occurs in `kind`, with its positions there."""
        for number, quantity in enumerate(self.quantities):
            if len(own := np.flatnonzero(kind == number)):
                yield quantity, own

    def series(self, site: Indices, kind: Indices) -> Indices:
        """A number for each reading that it shares with those of its site and quantity."""
        return site * len(self.quantities) + kind

    def label(self, site: int, kind: int) -> str:
        """The name of such a series: the site's, with the quantity unless that is the site's own."""
        return self.names[site] + f" ({self.quantities[kind].name})" * bool(kind != self.kind[site])

    @property
    def is_length(self) -> Mask:
        """Which of the quantities are lengths."""
        return np.array([quantity.units == "{L}" for quantity in self.quantities], bool)

    def signs(self, kind: Indices) -> Indices:
        """The factors that make readings of these kinds rise and fall with their sites' own quantities."""
        return np.array([quantity.sign for quantity in self.quantities], int)[kind]

    def possible(self, values: Floats) -> Floats:
        """Values at the sites, with zero where a stream or a drain would flow backwards."""
        signs = np.array([getattr(self.probes.get(site), "sign", 0) for site in range(len(self))])
        return np.where(signs * values < 0, 0.0, values)

    def sample(self, heads: Floats) -> Floats:
        """Interpolate heads from (members, cells) to (members, sites)."""
        sampled = np.empty((len(heads), len(self.names)))
        _moments.sample(heads, self.cells, self.weights, sampled)
        return sampled

    def values(self, sampled: Floats, initial: Floats) -> Floats:
        """Compute each site's own quantity from the heads there, (members, times, sites), and the initial ones."""

        def at(site: Indices) -> Floats:
            return sampled[..., site]

        heads = Heads(at, lambda site: initial[:, None, site], at)
        values = np.empty(sampled.shape)
        for quantity, own in self.by_quantity(self.kind):
            values[..., own] = quantity.simulate(heads, own)
        return values


def read_sites(case: schema.CaseFile, domain: Domain, model: FlowModel, boundaries: Boundaries) -> Sites:
    """Collect the sites of every quantity that the case uses."""
    spec, quantities, kind = case.observations, list[Quantity](), list[int]()
    imported = modflow_sites(spec, domain, model, boundaries) if spec else []
    listed = SiteList(spec.exclude if spec else [], model, boundaries, imported)
    for each in kinds() if spec else ():
        is_read = getattr(spec, each.key) or (
            case.twin and case.twin.given("readings") and case.twin.readings == each.key
        )
        if spec and (not quantities or is_read or each.needs_own_sites):
            (quantity := each()).add_sites(spec, domain, listed)
            has_own = len(listed) > len(kind)
            if (
                is_read
                and not has_own
                and (each.needs_own_sites or not listed.piezometers)
                and not listed.excluded
            ):
                needed = "gauges" if each.needs_own_sites else "sites"
                raise InputError(
                    f"observations.{each.key}: no site reads a {each.name}; add one to observations.{needed}"
                )
            kind += [len(quantities)] * (len(listed) - len(kind))
            if has_own or is_read or not quantities:
                quantities.append(quantity)
    if spec and not listed:
        raise InputError("observations.sites: all are excluded")
    with located("observations.verify"):
        verify = [listed.number(name) for name in spec.verify] if spec else []

    sites, settings = listed.sites, read_errors(spec, listed, domain)
    cells = np.array([site.cells for site in sites], np.int64).reshape(-1, 4)
    return Sites(
        names=[site.name for site in sites],
        quantities=quantities,
        kind=np.array(kind, int),
        points=np.array([site.point for site in sites], float).reshape(-1, 3),
        layer=domain.mesh.layer[cells[:, 0]],
        **settings._asdict(),
        verify=np.isin(np.arange(len(sites)), verify),
        cells=cells,
        weights=np.array([site.weights for site in sites], float).reshape(-1, 4),
        probes={number: site.probe for number, site in enumerate(sites) if site.probe},
        definitions=[site.definition for site in sites],
        auxiliary=[number for site in sites for number in site.computed_from],
        excluded=listed.excluded,
    )
