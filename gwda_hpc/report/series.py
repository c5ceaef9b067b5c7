"""Figures against time."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from gwda_hpc.case.observations.quantities import kinds
from gwda_hpc.report.drawing import COLOURS, legend_below, new_figure, plain, time_axis
from gwda_hpc.report.maps import label_of
from gwda_hpc.results.file import cycle_of_readings, text
from gwda_hpc.results.quantities import Quantities
from gwda_hpc.results.scores import HALF_WIDTH_90

MOST_TERMS = 9


def hydrographs(file: h5py.File, numbers: Sequence[int]) -> Any:
    """Draw the series at these sites, with their readings."""
    figure, panels = new_figure(len(numbers))
    readings = {name: array[:] for name, array in file.get("readings", {}).items()}
    quantities, signs = Quantities.read(file), {each.name: each.sign for each in kinds()}
    for axes, site in zip(panels, numbers, strict=True):
        own = readings["site_index"] == site if readings else np.zeros(0, bool)
        read = np.unique(quantities.of_reading[own])
        kind = read[0] if len(read) == 1 else quantities.of_site[site]
        times = time_axis(axes, file["time"])
        when = time_axis(axes, file["readings/reading_time"]) if readings else times
        if kind == quantities.of_site[site]:
            curves = {name: array[:, site] for name, array in file["sites"].items() if array.ndim == 2}
        else:  # any other quantity is known only at its readings
            curves, times = {name: array[own] for name, array in readings.items()}, when[own]
        if signs[name := quantities.names[kind]] < 0:
            axes.invert_yaxis()
        _bands(axes, times, curves)
        axes.ticklabel_format(axis="y", useOffset=False)
        if readings:
            _readings(axes, when, readings, own & (quantities.of_reading == kind))
        axes.set_ylabel(f"{name} ({quantities.units[kind]})")
        axes.set_title(
            plain(file["site"].asstr()[site]) + ", not assimilated" * bool(file["sites/verify"][site])
        )
    legend_below(figure, *panels)
    return figure


def _bands(axes: Any, times: Any, curves: dict[str, Any]) -> None:
    colours = COLOURS | {"corrected": "#009E73"}
    stages = [
        stage
        for stage in colours
        if f"{stage}_mean" in curves and not (stage == "forecast" and "analysis_mean" in curves)
    ]
    for stage in stages:
        mean, half, label = (
            curves[f"{stage}_mean"],
            HALF_WIDTH_90 * curves[f"{stage}_sd"],
            f"{stage.replace('_', ' ')}, 90%",
        )
        if len(times) == 1:
            axes.errorbar(times, mean, half, fmt="_", color=colours[stage], capsize=6, label=label)
        else:
            axes.fill_between(
                times, mean - half, mean + half, color=colours[stage], alpha=0.4, lw=0, label=label
            )
            axes.plot(times, mean, color=colours[stage], lw=1)
    for name, colour, label in ("head", COLOURS["analysis"], "simulated"), ("truth", "black", "truth"):
        if name in curves:
            axes.plot(times, curves[name], "o" if len(times) == 1 else "-", color=colour, lw=1, label=label)


def _readings(axes: Any, when: Any, readings: dict[str, Any], own: Any) -> None:
    sound = readings["rejection"] == 0
    trusted = readings.get("trust", 1) == 1
    if (chosen := own & sound & np.logical_not(trusted)).any():
        axes.plot(
            when[chosen], readings["value"][chosen], "+", color="black", markersize=4, label="distrusted"
        )
    if (chosen := own & sound & trusted).any():
        size = 2.5 if chosen.sum() < 200 else 1
        axes.plot(
            when[chosen], readings["value"][chosen], "o", color="#D55E00", markersize=size, label="reading"
        )
    if (chosen := own & ~sound).any():  # at the rim, if a code such as -999 would flatten all else
        shown = np.clip(readings["value"][chosen], *sorted(axes.get_ylim()))
        axes.plot(when[chosen], shown, "x", color="black", markersize=4, label="rejected")


def errors_over_time(file: h5py.File) -> Any:
    """Draw error and spread against time: at the readings, and in a twin in all cells."""
    statistics, length = file.get("statistics", {}), text(file["top"].attrs["units"])
    names = [name for name in file.get("summary", ()) if name in statistics]
    quantities = Quantities.read(file)
    read_in = list(dict.fromkeys(quantities.units[kind] for kind in np.unique(quantities.of_reading)))
    figure, panels = new_figure(len(names) + len(read_in) + ("head" in statistics))
    free = iter(panels)
    for units in read_in:
        _misfits(next(free), file, quantities, units)
    for name in ["head"] * ("head" in statistics) + names:
        times = time_axis(axes := next(free), file["time"])
        for group, stage in (f"{name}_open_loop", "open_loop"), (name, "analysis"):
            for key in (key for key in ("rmse", "spread") if key in statistics.get(group, ())):
                _curve(axes, times, statistics[group][key][:], stage, key)
        label = f"head ({length})" if name == "head" else label_of(name, file["summary"][name]["prior_sd"])
        axes.set(title=f"{name}, all values", ylabel=label, ylim=(0, None))
    legend_below(figure, *panels)
    return figure


def _misfits(axes: Any, file: h5py.File, quantities: Quantities, units: str) -> None:
    own = (np.array(quantities.units) == units)[quantities.of_reading]
    readings, times = file["readings"], time_axis(axes, file["time"])
    sound = (
        own & (readings["rejection"][:] == 0) & (readings["trust"][:] == 1 if "trust" in readings else True)
    )
    cycle = cycle_of_readings(file)[sound]
    counts = np.bincount(cycle)
    for stage in (stage for stage in COLOURS if f"{stage}_mean" in readings):
        for key, values in (
            ("rmse", readings[f"{stage}_mean"][:] - readings["value"]),
            ("spread", readings[f"{stage}_sd"][:]),
        ):
            squares = np.bincount(cycle, values[sound] ** 2)[counts > 0] / counts[counts > 0]
            _curve(axes, times[np.flatnonzero(counts)], np.sqrt(squares), stage, key)
    names = " or ".join(quantities.names[kind] for kind in np.unique(quantities.of_reading[own]))
    axes.set(title="at the readings", ylabel=f"{names} ({units})", ylim=(0, None))


def _curve(axes: Any, times: Any, values: Any, stage: str, key: str) -> None:
    label = f"{stage.replace('_', ' ')}: {key.replace('rmse', 'RMSE')}"
    style = {"linestyle": "-" if key == "rmse" else "--", "marker": "o" if len(times) == 1 else ""}
    axes.plot(times, values, color=COLOURS[stage], lw=1.2, label=label, **style)


def water_budget(file: h5py.File) -> Any:
    figure, (over_time, in_all) = new_figure(2)
    figure.set_size_inches(11, 4)
    inflow, outflow, terms = (
        file["budget/inflow"][:],
        file["budget/outflow"][:],
        file["term"].asstr()[:].tolist(),
    )
    known, units = ~np.isnan(inflow[:, 0]), text(file["budget/inflow"].attrs["units"])
    times, flows = time_axis(over_time, file["time"])[known], np.array([inflow[known], -outflow[known]])
    order = np.argsort(-abs(flows).sum(axis=(0, 1)))
    shown = {plain(terms[term]): flows[..., term] for term in order[:MOST_TERMS]}
    if len(order) > MOST_TERMS:
        shown["all others"] = flows[..., order[MOST_TERMS:]].sum(axis=-1)
    # Each time stands for the stretch before it; the first is taken to be as long as the second.
    lengths = np.diff(file["time"][:][known])
    weights = np.append(lengths[:1], lengths) if len(lengths) else None
    for row, (name, flow) in enumerate(shown.items()):
        over_time.plot(times, flow.sum(axis=0), "o-" if len(times) < 3 else "-", color=f"C{row}")
        in_all.barh([row, row], np.average(flow, axis=1, weights=weights), color=f"C{row}", tick_label=name)
    over_time.set_ylabel(f"net inflow ({units})")
    in_all.set(xlabel=f"mean outflow and inflow ({units})", ylim=(len(shown) - 0.5, -0.5))
    in_all.set_yticks(range(len(shown)), list(shown))
    in_all.axvline(0, color="black", lw=0.6)
    in_all.locator_params("x", nbins=5)
    return figure


def model_weights(file: h5py.File) -> Any:
    names = list(file.get("statistics", ()))
    figure, panels = new_figure(2 + len(names), columns=2 if len(names) == 2 else 3)
    for axes, kind in zip(panels, ("evidence", "likelihood"), strict=False):
        weights = np.exp(file[f"weights/log_by_{kind}"][:])
        for model, name in enumerate(file["model"].asstr()):
            axes.plot(time_axis(axes, file["time"]), weights[:, model], ".-", label=plain(name))
        in_use = " (in use)" * (text(file.attrs["weighted_by"]) == kind)
        axes.set(title=f"by {kind}{in_use}", ylabel="weight (-)", ylim=(-0.03, 1.03))
    for axes, name in zip(panels[2:], names, strict=True):
        parts = [file["statistics"][name][part][:] for part in ("within", "between")]
        axes.stackplot(
            time_axis(axes, file["time"]),
            *parts,
            labels=["within models", "between"],
            colors=["0.75", "0.35"],
        )
        axes.set(title=name, ylabel=f"variance of {label_of(name, file['mixture'][name]['quantiles'])}")
    legend_below(figure, *panels)
    return figure


def thresholds(file: h5py.File) -> Any:
    figure, panels = new_figure(len(file["threshold"]))
    for number, (axes, name) in enumerate(zip(panels, file["threshold"].asstr(), strict=True)):
        for path, label in ("probability", "beyond it"), ("probability_so_far", "has crossed it"):
            axes.plot(time_axis(axes, file["time"]), file["forecast"][path][number], ".-", label=label)
        axes.set(title=plain(name), ylabel="probability (-)", ylim=(-0.03, 1.03))
    legend_below(figure, *panels)
    return figure
