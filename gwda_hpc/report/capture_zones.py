"""Capture zones as a map and as outlines."""

import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.report.drawing import mark_points, new_figure, plain, png
from gwda_hpc.report.plan import Plan
from gwda_hpc.results.file import open_results, text
from gwda_hpc.results.publishing import publish

MOST_PANELS = 12


def write_zones(folder: Path) -> None:
    """Write capture.geojson and capture.png from the results in `folder`."""
    with open_results(folder) as file:
        publish(folder / "capture.geojson", json.dumps(outlines(file)).encode())
        publish(folder / "capture.png", png(capture_map(file)))


def _in_plan(file: h5py.File) -> Floats:
    """(wells, times, rows, columns): the highest probability in any layer."""
    return np.nan_to_num(file["capture/probability"][:]).max(axis=2)


def outlines(file: h5py.File) -> dict[str, Any]:
    """The capture zones as GeoJSON: a feature for each well, travel time and probability."""
    from contourpy import contour_generator

    settings, (x, y), features = (
        json.loads(text(file.attrs["case"]))["capture"],
        Plan.of(file).padded_centres(),
        [],
    )
    for well, by_time in zip(file["well"].asstr(), _in_plan(file), strict=True):
        for time, probability in zip(file["travel_time"][:].tolist(), by_time, strict=True):
            # With rows from the south, outer rings run anticlockwise, as GeoJSON wants.
            contours = contour_generator(
                x[::-1], y[::-1], np.pad(probability, 1, "edge")[::-1], fill_type="OuterOffset"
            )
            for level in settings["outlines"]:
                filled: Any = contours.filled(level, 2.0)
                polygons = [
                    [points[start:end].tolist() for start, end in pairwise(offsets)]
                    for points, offsets in zip(*filled, strict=True)
                ]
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
    for axes, name, by_time in zip(panels, names, chances, strict=False):
        picture = plan.draw(axes, np.where(active, by_time[-1], np.nan), cmap="viridis", vmin=0, vmax=1)
        for time, chance in zip(file["travel_time"][:-1], by_time, strict=False):
            if chance.min() < 0.5 < chance.max():
                lines = axes.contour(
                    *plan.padded_centres(), np.pad(chance, 1, "edge"), [0.5], colors="crimson", linewidths=1
                )
                axes.clabel(lines, fmt={0.5: f"{time:g} {unit}"}, fontsize=7)
        mark_points(axes, file, sites=False)
        axes.set_title(plain(name))
    figure.colorbar(picture, ax=panels, label="probability of capture", shrink=0.8)
    return figure
