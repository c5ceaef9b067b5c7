"""A picture of a case's grid, boundaries, wells and sites, before anything has run."""

from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.flow.outlines import stretches
from gwda_hpc.report.drawing import OUTLINED, legend_below, mark_sites, new_figure, plain
from gwda_hpc.report.plan import Plan

MOST_LABELS = 60
PLACES_WITH_EDGES = 6000


def draw_setup(case: Case) -> Any:
    """A figure of the case from above and, if there are layers, from the south."""
    from matplotlib.colors import ListedColormap

    mesh, plan = case.domain.mesh, Plan.of_grid(case.domain.grid, case.domain.units.length)
    outlines = plan.outlines()
    figure, panels = new_figure(1 + (mesh.layer_count > 1), plan)
    figure.set_size_inches(
        3 + 5 * len(panels), max(1.7 * figure.get_figheight() / (1.6 if len(panels) == 1 else 1), 5)
    )

    def shade(cells: Indices, colour: str, **style: Any) -> None:
        covered = np.isfinite(mesh.expand(np.zeros(len(cells)), cells)).any(axis=0)
        plan.draw(panels[0], np.where(covered, 0, np.nan), cmap=ListedColormap([colour]), **style)

    surface, everywhere = mesh.uppermost(np.arange(len(mesh))), []
    if mesh.layering:  # a lower cell may reach beyond those above it
        shade(np.setdiff1d(np.arange(len(mesh)), surface), "0.92")
    shade(surface, "0.92", edgecolors="white", linewidth=0.5 * (len(surface) < PLACES_WITH_EDGES))
    wells = {name: each.cells for name, each in case.model.terms.items() if name in case.wells}
    others = {
        name: each.cells
        for name, each in case.model.terms.items()
        if name not in case.boundaries.switched_off
    }
    for number, (name, cells) in enumerate(item for item in others.items() if item[0] not in wells):
        highest = mesh.uppermost(np.unique(cells))
        if mesh.area[highest].sum() > 0.7 * mesh.area[surface].sum():  # it would hide all else
            everywhere.append(name)
        else:
            shade(highest, f"C{number}", alpha=0.7, linewidth=0)
            panels[0].plot([], [], "s", color=f"C{number}", alpha=0.7, label=plain(name))
    _mark(panels[0], case, wells, 1)
    panels[0].set_title(
        plain(f"over most of the area: {', '.join(everywhere)}") * bool(everywhere), fontsize=9, wrap=True
    )
    for axes in panels[1:]:
        _section(axes, case, outlines)
        _mark(axes, case, wells, 2)
    figure.suptitle(plain(case.spec.title or case.path.stem))
    legend_below(figure, panels[0])
    return figure


def _section(axes: Any, case: Case, outlines: Floats) -> None:
    """Draw the cells that a line from west to east cuts, through the centre of a cell in the middle."""
    mesh, unit = case.domain.mesh, case.domain.units.length
    y = mesh.y[abs(mesh.y - np.median(mesh.y)).argmin()]
    place = mesh.position % len(outlines)
    near = np.flatnonzero(((outlines[..., 1].min(axis=1) <= y) & (y <= outlines[..., 1].max(axis=1)))[place])
    cut, west, east = stretches(outlines[place[near]], np.full(len(near), y))
    cells = near[cut]
    colours = np.take(["0.92", "0.82", "0.72"], mesh.layer[cells], mode="wrap")  # a layer may pinch out
    axes.bar(west, mesh.thickness[cells], east - west, mesh.bottom[cells], align="edge", color=colours)
    axes.set(xlabel=f"x ({unit})", ylabel=f"elevation ({unit})")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(axis="x", nbins=4)
    axes.set_title(f"layers at y = {y:.8g}; all wells and sites, at their cells' centres", fontsize=9)


def _mark(axes: Any, case: Case, wells: dict[str, Indices], upward: int) -> None:
    centres, sites = case.domain.mesh.centres[:, [0, upward]], case.sites.points[:, [0, upward]]
    mark_sites(
        axes, sites, case.sites.verify, case.sites.kind, [each.name for each in case.sites.quantities], 6
    )
    if wells:
        axes.plot(
            *centres[np.concatenate(list(wells.values()))].T, "v", color="red", label="well", **OUTLINED
        )
    named = [
        *zip(case.sites.names, sites, strict=True),
        *((name, centres[cells[0]]) for name, cells in wells.items()),
    ]
    labels: dict[tuple[float, ...], list[str]] = {}
    for name, point in named:
        labels.setdefault(tuple(point), []).append(name)
    for point, names in labels.items() if upward == 1 and len(labels) <= MOST_LABELS else ():
        label = plain(names[0]) + f" +{len(names) - 1}" * (len(names) > 1)
        axes.annotate(label, point, (4, 4), textcoords="offset points", fontsize=7)
