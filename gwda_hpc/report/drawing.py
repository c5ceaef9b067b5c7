"""What all figures share. They are made without pyplot, so they need no display and leave no state."""

from io import BytesIO
from typing import Any

import h5py
import numpy as np

from gwda_hpc.report.plan import Plan

PANEL = 3.6  # inches


def new_figure(panels: int, plan: Plan | None = None, columns: int = 3) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    columns, height = min(panels, columns), 0.72
    if plan and plan.has_place:
        points = plan.nodes.reshape(2, -1) if plan.nodes is not None else np.reshape(plan.polygons, (-1, 2)).T  # type: ignore[arg-type]
        width, depth = np.ptp(points, axis=1)
        height = float(np.clip(0.8 * depth / width, 0.25, 1.3)) + 0.22
    rows, size = -(-panels // columns), PANEL * (1.6 if columns == 1 else 1)
    figure = Figure(figsize=(size * columns + 0.6, size * height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(panels)]


def mark_points(axes: Any, file: h5py.File, sites: bool = True) -> None:
    style = {"markeredgecolor": "black", "markeredgewidth": 0.5, "linestyle": "none"}
    if sites and "site" in file:
        x, y, verify = (file[f"sites/{name}"][:] for name in ("easting", "northing", "verify"))
        for chosen, marker, label in (verify == 0, "o", "site"), (verify > 0, "s", "verification site"):
            if chosen.any():
                axes.plot(x[chosen], y[chosen], marker, color="white", markersize=3, label=label, **style)
    if "wells" in file:
        axes.plot(
            file["wells/easting"][:],
            file["wells/northing"][:],
            "v",
            color="red",
            markersize=5,
            label="well",
            **style,
        )


def png(figure: Any) -> bytes:
    figure.savefig(buffer := BytesIO(), format="png", dpi=100)
    return buffer.getvalue()
