"""The sites of `[[observations.gauges]]`, which read a stream, a lake or the flow through a boundary."""

import numpy as np

from gwda_hpc.arrays import Indices, Mask
from gwda_hpc.case import schema
from gwda_hpc.case.boundaries import Boundaries
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.probes import Gauge, LakeStage
from gwda_hpc.case.observations.site_list import Site, SiteList
from gwda_hpc.case.regions import select
from gwda_hpc.errors import InputError, located, suggest, warn
from gwda_hpc.flow.boundaries.borrowed import Lakes
from gwda_hpc.flow.boundaries.drain import Drain
from gwda_hpc.flow.boundaries.streams import Streams
from gwda_hpc.flow.boundary_flows import EXCHANGE
from gwda_hpc.flow.mesh import Mesh

FAR = 3  # cell widths, beyond which a gauge is not on its stream


def add_gauges(spec: schema.Observations, domain: Domain, sites: SiteList, of_flows: bool) -> None:
    """Add the gauges of flows, or else those of stages."""
    for entry in spec.gauges:
        if (entry.reads != "stage") == of_flows and not sites.excludes(entry.name):
            with located(f"observations.gauges.{entry.name}"):
                sites.add(_site(entry, spec, domain, sites))


def gauge_site(name: str, gauge: Gauge, cells: Indices, mesh: Mesh, definition: str) -> Site:
    """The site of a gauge, which lies in the one of its `cells` that is nearest to their middle."""
    centres = np.nan_to_num(mesh.centres[cells])
    cell = cells[((centres - centres.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    return Site.in_cell(
        name, cell, mesh, probe=gauge, definition=definition, is_length=gauge.output == "stage"
    )


def _site(entry: schema.Gauging, spec: schema.Observations, domain: Domain, sites: SiteList) -> Site:
    found, sources = sites.boundaries, tuple[int, ...]()
    if entry.reads in ("inflow", "outflow"):
        gauge, definition = _through_boundary(entry, domain, found)
    elif entry.reads == "gain":
        gauge, definition = _gain(entry, spec, domain, found)
        sources = tuple(sites.number(name) for name in (entry.site, entry.minus) if name and name in sites)
    elif entry.reads == "stage" and (lake := _lake(entry, domain, found)):
        lakes, number = lake
        probe, named = LakeStage(sites.model.level_places[lakes.name].start + number), lakes.names[number]
        cell = lakes.item_cells[number]
        return Site.in_cell(
            entry.name, cell, domain.mesh, probe=probe, definition=f"stage of {named}"
        ).having(entry)
    else:
        name, reach = _reach(entry, domain, found)
        gauge = Gauge(name, entry.reads, np.array([reach]), sign=int(entry.reads == "discharge"))
        definition = f"{entry.reads} of reach {reach + 1} of {name}"
    cells = found.terms[gauge.boundary].cells[gauge.items]
    return gauge_site(entry.name, gauge, cells, domain.mesh, definition).having(entry, sources)


def _through_boundary(entry: schema.Gauging, domain: Domain, found: Boundaries) -> tuple[Gauge, str]:
    name, entries = found.find(entry.boundary, entry.boundname, found.terms, "the case has")
    if entry.given("edge", "box", "mask", "cells", "layers"):
        entries = entries[np.isin(found.terms[name].cells[entries], select(entry, domain))]
        if not len(entries):
            raise InputError(f"'{name}' has no cell there")
    way = "into the aquifer from" if entry.reads == "inflow" else "out of the aquifer to"
    definition = f"flow {way} {name}, in {len(entries)} of its {len(found.terms[name].cells)} cells"
    factor = 1 if entry.reads == "inflow" else -1
    return Gauge(
        name, EXCHANGE, entries, factor, sign=-factor * isinstance(found.terms[name], Drain)
    ), definition


def _gain(
    entry: schema.Gauging, spec: schema.Observations, domain: Domain, found: Boundaries
) -> tuple[Gauge, str]:
    on_streams = {each.name.casefold(): each for each in spec.gauges if each.reads in ("discharge", "stage")}
    places = []
    for other in entry.site or "", entry.minus or "":
        if other.casefold() not in on_streams:
            advice = suggest(other, (each.name for each in on_streams.values()))
            raise InputError(f"no gauge of a discharge or a stage is named '{other}'; {advice}")
        with located(f"the gauge '{other}'"):
            places.append(_reach(on_streams[other.casefold()], domain, found))
    (name, lower), (other, upper) = places
    if name != other or lower == upper:
        raise InputError(f"'{entry.site}' and '{entry.minus}' must lie in two reaches of one network")
    gauge = Gauge(name, "discharge", np.array([lower, upper]), np.array([1.0, -1.0]))
    return gauge, f"discharge at {entry.site} less that at {entry.minus}"


def _lake(entry: schema.Gauging, domain: Domain, found: Boundaries) -> tuple[Lakes, int] | None:
    """The package and the lake at which a gauge of a stage lies, unless it lies at a stream."""
    if not any(isinstance(each, Lakes) for each in found.terms.values()):
        return None
    waters = [name for name, each in found.terms.items() if isinstance(each, Lakes | Streams)]
    name, entries = found.find(entry.boundary, entry.boundname, waters, "has a stage")
    if not isinstance(lakes := found.terms[name], Lakes):
        return None
    for key in entry.given("at", "reach"):
        raise InputError(f"'{key}' is a place along a stream; for a lake give 'boundname', or 'x' and 'y'")
    if entry.x is not None and entry.y is not None:
        entries = entries[_nearest(entry, lakes.cells[entries], domain, "boundname")][:1]
    if len(own := np.unique(lakes.item_of[entries])) > 1:
        raise InputError(
            f"this means {len(own)} lakes of '{name}'; choose one with 'boundname', or 'x' and 'y'"
        )
    return lakes, int(own[0])


def _nearest(entry: schema.Gauging, cells: Indices, domain: Domain, otherwise: str) -> Mask:
    """Which of a stream's or a lake's cells are nearest to a gauge. The key `otherwise` would place it too."""
    assert entry.x is not None and entry.y is not None
    if np.isnan(apart := np.hypot(domain.mesh.x[cells] - entry.x, domain.mesh.y[cells] - entry.y)).any():
        raise InputError(f"this DISU grid has no vertices; give '{otherwise}'")
    if apart.min() > FAR * domain.grid.widths[cells[apart.argmin()], :2].max():
        water = "reach" if otherwise == "reach" else "lake"
        warn(
            f"observations.gauges.{entry.name} lies {apart.min():.4g} {domain.units.length} from its {water}"
        )
    return apart == apart.min()


def _reach(entry: schema.Gauging, domain: Domain, found: Boundaries) -> tuple[str, int]:
    """The network and the reach at which a gauge lies. By default that is the last of those that it names."""
    networks = {name: each for name, each in found.terms.items() if isinstance(each, Streams)}
    if not networks:
        raise InputError(
            f"a {entry.reads} needs a river with a 'routing', or SFR; others have only an in- or outflow"
        )
    name, reaches = found.find(entry.boundary, entry.boundname, networks, "is routed")
    streams = networks[name]
    if entry.x is not None and entry.y is not None:
        reaches = reaches[_nearest(entry, streams.cells[reaches], domain, "reach")]
    elif name in found.ends and not entry.boundname and entry.boundary not in found.tributaries:
        reaches = found.entries(name, [name])  # the line of that name, without its tributaries
    if entry.at is not None:
        if name not in found.ends:
            raise InputError("'at' is a distance along a river's line; in SFR, give 'reach', or 'x' and 'y'")
        if entry.at > (ends := found.ends[name][reaches]).max() * (1 + 1e-3):
            raise InputError(f"'at' is beyond the river's end in the grid, at {ends.max():.6g}")
        return name, int(reaches[min(np.searchsorted(ends * (1 + 1e-9), entry.at), len(ends) - 1)])
    if entry.reach is not None:
        if entry.reach > len(reaches):
            raise InputError(f"there is no reach {entry.reach}; they count from 1 to {len(reaches)}")
        return name, int(reaches[entry.reach - 1])
    order = streams.channels.order
    return name, int(order[np.isin(order, reaches)][-1])
