"""Figures of the run as a whole."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from gwda_hpc.report.drawing import COLOURS, legend_below, new_figure
from gwda_hpc.report.maps import label_of, true_values
from gwda_hpc.results.quantities import Quantities
from gwda_hpc.results.scores import HALF_WIDTH_90, crps, is_reached

BINS = 10


def ranks_and_crps(file: h5py.File) -> Any:
    """A figure of rank histograms and CRPS, of the readings that were never assimilated or else of all."""
    from scipy.special import ndtr

    readings = {name: array[:] for name, array in file["readings"].items()}
    chosen = is_reached(readings) & (readings["rejection"] == 0) & (readings.get("trust", 1) == 1)
    held_out = chosen & (readings["assimilated"] == 0)
    chosen = held_out if held_out.any() else chosen
    own = {name: array[chosen] for name, array in readings.items()}
    quantities = Quantities.read(file)
    quantities = replace(quantities, of_reading=quantities.of_reading[chosen])
    units, is_pooled = quantities.pooled_units, quantities.is_pooled
    stages = [stage for stage in COLOURS if f"{stage}_mean" in own]
    figure, (*panels, last) = new_figure(len(stages) + 1, columns=4)
    for axes, stage in zip(panels, stages, strict=True):
        misfit, deviation = own["value"] - own[f"{stage}_mean"], np.hypot(own[f"{stage}_sd"], own["error"])
        ranks = own.get(f"{stage}_rank", ndtr(misfit / deviation))  # a mixture keeps only its moments
        axes.hist(
            ranks.clip(0, 1),
            BINS,
            range=(0, 1),
            weights=np.full(len(ranks), 1 / len(ranks)),
            color=COLOURS[stage],
            rwidth=0.9,
        )
        axes.axhline(1 / BINS, color="black", lw=0.8, linestyle="--")
        axes.set(
            title=stage.replace("_", " "),
            xlabel="share of members below the reading (-)",
            ylabel="share of readings (-)",
        )
        last.bar_label(
            last.bar(
                stage.replace("_", " "), crps(misfit, deviation)[is_pooled].mean(), color=COLOURS[stage]
            ),
            fmt="%.3g",
        )
    last.set(ylabel=f"CRPS ({units})", ymargin=0.15)
    figure.suptitle(f"{len(own['value'])} readings" + ", never assimilated" * bool(held_out.any()))
    return figure


def narrow_parameters(file: h5py.File) -> list[str]:
    """The names of the parameters that are one value or zones, and not a field."""
    return [name for name, group in file.get("summary", {}).items() if group["prior_mean"].ndim <= 1]


def values_and_zones(file: h5py.File) -> Any:
    """A figure of the prior and posterior 90% intervals of the parameters that are not fields."""
    names = narrow_parameters(file)
    figure, panels = new_figure(len(names))
    for axes, name in zip(panels, names, strict=True):
        group, zones = file["summary"][name], file.get(f"{name}_zone")
        places = np.arange(group["prior_mean"].size)
        for stage, shift, colour in (
            ("prior", -0.12, COLOURS["open_loop"]),
            ("posterior", 0.12, COLOURS["analysis"]),
        ):
            mean, deviation = (np.ravel(group[f"{stage}_{word}"][()]) for word in ("mean", "sd"))
            axes.errorbar(
                places + shift, mean, HALF_WIDTH_90 * deviation, fmt="o", color=colour, label=f"{stage}, 90%"
            )
        if name in file.get("truth", ()):
            axes.plot(places, np.ravel(true_values(file, name)), "k_", markersize=14, label="truth")
        axes.set(
            ylabel=label_of(name, group["prior_mean"]),
            xlabel="zone" if zones else "",
            xlim=(-0.6, len(places) - 0.4),
        )
        step = len(places) // 12 + 1
        axes.set_xticks(*((places[::step], zones[::step]) if zones else ([],)))
    legend_below(figure, *panels)
    return figure


def time_by_phase(file: h5py.File) -> Any:
    """A figure of the seconds spent in each phase, with their range over the ranks."""
    figure, (axes,) = new_figure(1)
    figure.set_size_inches(7, 3)
    seconds = file["performance/seconds"][:]
    mean, phases = seconds.mean(axis=0), file["phase"].asstr()[:]
    axes.barh(
        phases,
        mean,
        color=COLOURS["analysis"],
        xerr=abs(np.array([seconds.min(axis=0), seconds.max(axis=0)]) - mean),
    )
    axes.set_xlabel("time (s)" + f": mean and range of {len(seconds)} ranks" * (len(seconds) > 1))
    axes.invert_yaxis()
    return figure
