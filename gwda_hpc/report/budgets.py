"""Figures of the members' water budgets, and of a plan's difference from the forecast as it stands."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.report.drawing import COLOURS, legend_below, new_figure, plain, time_axis
from gwda_hpc.results.file import text
from gwda_hpc.results.quantities import Quantities

MOST_TERMS = 9


def net_inflows(file: h5py.File, path: str, area: int) -> Any:
    """Draw the quantiles of each term's net inflow to an area: at the last time, and over time if there are more."""
    values = file[path][:, :, area]
    levels = file["budget_quantile"][:]
    units = text(file[path].attrs["units"])
    known = ~np.isnan(values).all(axis=(0, 2))
    values = values[:, known] if known.any() else values
    figure, panels = new_figure(1 + (known.sum() > 1))
    figure.set_size_inches(5.5 * len(panels) + 1, 4)
    size = np.nan_to_num(abs(values)).max(axis=(0, 1))
    shown = [term for term in np.argsort(-size, kind="stable")[:MOST_TERMS] if size[term]]
    label = f"{'change of ' * path.startswith('difference')}net inflow ({units})"
    for row, term in enumerate(shown):
        low, middle, high = _band(values[..., term], levels)
        panels[-1].plot(
            [low[-1], high[-1]], [row, row], color=f"C{row}", lw=6, alpha=0.5, solid_capstyle="butt"
        )
        panels[-1].plot(middle[-1], row, "o", color=f"C{row}")
        for axes in panels[:-1]:
            times = time_axis(axes, file["budget_time"])[known]
            axes.fill_between(times, low, high, color=f"C{row}", alpha=0.3, lw=0)
            axes.plot(times, middle, color=f"C{row}")
            axes.set_ylabel(label)
    names = [plain(file["budget_term"].asstr()[term]) for term in shown]
    panels[-1].set(xlabel=label, ylim=(max(len(shown), 1) - 0.5, -0.5), title=f"at the end, {_span(levels)}")
    panels[-1].set_yticks(range(len(shown)), names)
    panels[-1].axvline(0, color="black", lw=0.6)
    panels[-1].locator_params("x", nbins=5)
    return figure


def differences_at_sites(file: h5py.File, numbers: Sequence[int]) -> Any:
    """Draw how far a plan moves these sites."""
    figure, panels = new_figure(len(numbers))
    quantities, levels, colour = Quantities.read(file), file["quantile"][:], COLOURS["forecast"]
    for axes, site in zip(panels, numbers, strict=True):
        times, band = time_axis(axes, file["time"]), _band(file["difference/sites"][..., site], levels)
        known = ~np.isnan(band[0])  # a plan may have other steps
        times, (low, middle, high) = times[known], band[:, known]
        if len(times) == 1:
            axes.vlines(times, low, high, color=colour, lw=6, alpha=0.4, label=_span(levels))
        else:
            axes.fill_between(times, low, high, color=colour, alpha=0.4, lw=0, label=_span(levels))
        axes.plot(times, middle, style := "o" if len(times) == 1 else "-", color=colour, lw=1)
        if "difference/truth" in file:
            axes.plot(
                times, file["difference/truth"][:, site][known], style, color="black", lw=1, label="truth"
            )
        kind = quantities.of_site[site]
        axes.set(
            title=plain(file["site"].asstr()[site]),
            ylabel=f"change of {quantities.names[kind]} ({quantities.units[kind]})",
        )
    legend_below(figure, *panels)
    return figure


def _band(quantiles: Floats, levels: Floats) -> Floats:
    """The lowest, the one nearest to the median, and the highest."""
    return quantiles[[0, abs(levels - 0.5).argmin(), -1]]


def _span(levels: Floats) -> str:
    return f"{100 * levels[0]:g}% to {100 * levels[-1]:g}%"
