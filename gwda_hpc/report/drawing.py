"""Figures, colours and time axes. Figures are made without pyplot, so they need no display and leave no state."""

from io import BytesIO
from typing import Any
from warnings import catch_warnings, filterwarnings

import h5py
import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.report.plan import Plan
from gwda_hpc.results.csv_files import moments
from gwda_hpc.results.file import text
from gwda_hpc.results.quantities import Quantities

PANEL = 3.6  # inches
# Of Okabe and Ito (2008), which the colour-blind can tell apart.
COLOURS = {"open_loop": "#999999", "forecast": "#E69F00", "analysis": "#0072B2"}
OUTLINED = {"markeredgecolor": "black", "markeredgewidth": 0.5}


def new_figure(panels: int, plan: Plan | None = None, columns: int = 3) -> tuple[Any, list[Any]]:
    """A figure and the axes of its panels, which are shaped to fit `plan` if that is given."""
    from matplotlib.figure import Figure

    columns, height = min(panels, columns), 0.72
    if plan and plan.has_place:
        width, depth = np.ptp(plan.outlines(), axis=(0, 1))
        height = float(np.clip(0.8 * depth / width, 0.25, 1.3)) + 0.22
    rows, size = -(-panels // columns), PANEL * (1.6 if columns == 1 and plan else 1)
    figure = Figure(figsize=(size * columns + 0.6, size * height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(panels)]


def mark_points(axes: Any, file: h5py.File, sites: bool = True) -> None:
    """Mark the wells and, with `sites`, the observation sites on a map."""
    if sites and "site" in file:
        x, y, verify = (file[f"sites/{name}"][:] for name in ("easting", "northing", "verify"))
        read = Quantities.read(file)
        mark_sites(axes, np.column_stack([x, y]), verify > 0, read.of_site, read.names, 3)
    if "wells" in file:
        wells = file["wells/easting"][:], file["wells/northing"][:]
        axes.plot(*wells, "v", color="red", markersize=5, label="well", **OUTLINED)


def mark_sites(axes: Any, at: Floats, verify: Mask, kind: Indices, names: list[str], size: float) -> None:
    """Mark the sites at these points. Those of any `kind` but the first are no piezometers, and are named by it."""
    marks = [
        ((kind == 0) & ~verify, "o", size, "site"),
        ((kind == 0) & verify, "s", size + 2, "verification site"),
    ]
    for chosen, marker, width, label in (mark for mark in marks if mark[0].any()):
        axes.plot(*at[chosen].T, marker, color="white", markersize=width, label=label, **OUTLINED)
    for number in np.unique(kind[kind > 0]):
        # A cross, since one may lie on its piezometers and must not hide them.
        axes.plot(*at[kind == number].T, "x", color="magenta", markersize=size + 2, label=names[number])


def plain(name: str) -> str:
    """Escape a user's name, so that Matplotlib neither takes it for a formula nor leaves it out of a legend."""
    return ("\N{ZERO WIDTH SPACE}" * name.startswith("_")) + name.replace("$", r"\$")


def time_axis(axes: Any, variable: h5py.Dataset) -> Any:
    """Set up the x axis for times or dates, and return the variable's times as that axis takes them."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if (dates := moments(variable[:], units := text(variable.attrs["units"]))) is None:
        axes.set_xlabel(f"time ({units})")
        return variable[:]
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("date")
    return np.array([date.replace(tzinfo=None) for date in dates], "datetime64[s]")


def legend_below(figure: Any, *panels: Any) -> None:
    """Put one legend for all these panels below the figure."""
    entries = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 5), frameon=False
        )


def png(figure: Any) -> bytes:
    """The bytes of a figure as a PNG file."""
    with catch_warnings():
        filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(buffer := BytesIO(), format="png", dpi=100)
    return buffer.getvalue()
