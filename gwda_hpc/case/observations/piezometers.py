"""The sites of `observations.sites`: a point, a screen across layers, or a well that has a level of its own."""

import numpy as np

from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.lines import screened_cells
from gwda_hpc.case.observations.probes import Screen, WellLevel
from gwda_hpc.case.observations.site_list import Site, SiteList
from gwda_hpc.errors import InputError, suggest, warn
from gwda_hpc.flow.boundaries.coupled import INACTIVE


def piezometer(point: schema.Site, domain: Domain, sites: SiteList) -> Site:
    """A point is as high as the centre of its cell."""
    if point.well:
        return _in_well(point, domain, sites).having(point)
    if point.x is None or point.y is None:
        return Site.in_cell(point.name, domain.cell_of(point), domain.mesh).having(point)
    mesh, own, probe, definition = domain.mesh, None, None, ""
    if point.screen:
        cells, top, bottom = screened_cells(point.x, point.y, point.screen, domain)
        own = int(cells[(top - bottom).argmax()])
        if len(cells) > 1:
            around, weights = zip(
                *(domain.grid.interpolation(point.x, point.y, cell) for cell in cells), strict=True
            )
            aquifer = sites.model.aquifer
            drains = aquifer.convertible[cells] | bool(aquifer.soil)
            probe = Screen(
                np.column_stack([cells, around]),
                np.pad(weights, ((0, 0), (1, 0))),
                bottom,
                top - bottom,
                drains,
            )
            first, last = mesh.layer[cells[[0, -1]]] + 1
            definition = f"mean head of layers {first} to {last}, by transmissivity"
    cells, shares = domain.grid.interpolation(point.x, point.y, domain.cell_of(point) if own is None else own)
    place = np.array([point.x, point.y, mesh.centres[cells[shares.argmax()], 2]])
    return Site(point.name, place, cells, shares, point, definition=definition, probe=probe)


def _in_well(point: schema.Site, domain: Domain, sites: SiteList) -> Site:
    """A well goes by its name in the case, by its boundname, or by its package and number."""
    model, known = sites.model, dict[str, list[tuple[int, int]]]()
    for wells in model.wells:
        boundnames = sites.boundaries.boundnames.get(wells.name)
        for well, screen in enumerate(wells.screens.start[:-1].tolist()):
            for name in {wells.names[well].casefold(), boundnames[screen] if boundnames else ""} - {""}:
                known.setdefault(name, []).append(
                    (model.level_places[wells.name].start + well, wells.cells[screen])
                )
    if len(found := known.get(wanted := (point.well or "").casefold(), [])) > 1:
        raise InputError(
            f"well: {len(found)} have this name; write one as '{model.level_names[found[0][0]]}'"
        )
    if not found:
        raise InputError(
            f"well: none with a radius is named '{point.well}'; {suggest(wanted, sorted(known))}"
        )
    ((place, cell),) = found
    wells = next(each for each in model.wells if place < model.level_places[each.name].stop)
    statuses = wells.status.values * wells.status.pattern * np.ones(len(wells.names))
    if (statuses[:, place - model.level_places[wells.name].start] == INACTIVE).all():
        warn(
            f"observations: site '{point.name}' lies in a well that is never active, so its level cannot change"
        )
    definition = f"level in {model.level_names[place]}"
    return Site.in_cell(point.name, cell, domain.mesh, probe=WellLevel(place), definition=definition)
