"""Capture zones as a map and as outlines."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.report.drawing import mark_points, new_figure, plain, png
from gwda_hpc.report.plan import Plan
from gwda_hpc.report.zone_outlines import zones_above
from gwda_hpc.results.file import open_results, text
from gwda_hpc.results.publishing import publish

MOST_PANELS = 12
SCALE = {"cmap": "viridis", "vmin": 0, "vmax": 1}


def write_zones(folder: Path) -> None:
    """Write capture.geojson and capture.png from the results in `folder`."""
    with open_results(folder) as file:
        publish(folder / "capture.geojson", json.dumps(outlines(file)).encode())
        publish(folder / "capture.png", png(capture_map(file)))


def _in_plan(file: h5py.File) -> Floats:
    """The highest probability in any layer, (wells, times, rows, columns) or (wells, times, cells)."""
    return np.nan_to_num(file["capture/probability"][:]).max(axis=2)


def outlines(file: h5py.File) -> dict[str, Any]:
    """The capture zones as GeoJSON: a feature for each well, travel time and probability."""
    settings, plan, features = json.loads(text(file.attrs["case"]))["capture"], Plan.of(file), []
    for well, by_time in zip(file["well"].asstr(), _in_plan(file), strict=True):
        for time, probability in zip(file["travel_time"][:].tolist(), by_time, strict=True):
            zones = zones_above(plan, probability, settings["outlines"])
            for level, polygons in zip(settings["outlines"], zones, strict=True):
                properties = {
                    "well": well,
                    "travel_time": time if np.isfinite(time) else None,
                    "probability": level,
                }
                features.append(
                    {
                        "type": "Feature",
                        "properties": properties,
                        "geometry": {"type": "MultiPolygon", "coordinates": polygons},
                    }
                )
    system = {"crs": {"type": "name", "properties": {"name": settings["crs"]}}} if "crs" in settings else {}
    return {"type": "FeatureCollection", **system, "features": features}


def capture_map(file: h5py.File) -> Any:
    """A figure of the probability of capture, with a panel for each well unless there are too many."""
    plan, chances, names = Plan.of(file), _in_plan(file), file["well"].asstr()[:].tolist()
    if len(names) > MOST_PANELS:
        chances, names = chances.sum(axis=0, keepdims=True), ["all wells"]
    figure, panels = new_figure(len(names), plan)
    unit, active = (
        text(file["travel_time"].attrs["long_name"]).removeprefix("in "),
        np.isfinite(file["top"][:]).any(axis=0),
    )
    times, draw = file["travel_time"][:-1], _draw_cells if "cell" in file else _draw_contours
    for axes, name, by_time in zip(panels, names, chances, strict=False):
        lines = {f"{time:g} {unit}": chance for time, chance in zip(times, by_time, strict=False)}
        picture = draw(axes, plan, np.where(active, by_time[-1], np.nan), lines)
        mark_points(axes, file, sites=False)
        axes.set_title(plain(name))
    figure.colorbar(picture, ax=panels, label="probability of capture", shrink=0.8)
    return figure


def _draw_contours(axes: Any, plan: Plan, probability: Floats, lines: dict[str, Floats]) -> Any:
    """Draw a probability on rows and columns, and a labelled line where each of `lines` is a half."""
    picture = plan.draw(axes, probability, **SCALE)
    for label, chance in lines.items():
        if chance.min() < 0.5 < chance.max():
            contour = axes.contour(
                *plan.padded_centres(), np.pad(chance, 1, "edge"), [0.5], colors="crimson", linewidths=1
            )
            axes.clabel(contour, fmt={0.5: label}, fontsize=7)
    return picture


def _draw_cells(axes: Any, plan: Plan, probability: Floats, lines: dict[str, Floats]) -> Any:
    """Draw a probability on polygons, and a labelled line around the cells where each of `lines` is above a half."""
    picture = plan.draw(axes, probability, **SCALE)
    # The cells of a DISU grid lie over each other, so the most probable are drawn last.
    order = np.argsort(probability)[: np.isfinite(probability).sum()]
    picture.set_verts(plan.outlines()[order])
    picture.set_array(probability[order])
    innermost = None
    for label, chance in lines.items():
        if not (rings := [np.array(ring) for each in zones_above(plan, chance, [0.5])[0] for ring in each]):
            continue
        for ring in rings:
            axes.plot(*ring.T, color="crimson", linewidth=1)
        # The lines crowd together at the well, and part at their far ends.
        points = max(rings, key=len)
        innermost = points.mean(axis=0) if innermost is None else innermost
        far = points[np.hypot(*(points - innermost).T).argmax()]
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        axes.text(*far, label, color="crimson", fontsize=7, ha="center", va="center", bbox=box)
    return picture
