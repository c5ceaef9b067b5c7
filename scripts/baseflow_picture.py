"""Draws the baseflow example: baseflow_picture.py DIR PICTURE.png, with the four runs of its page in DIR."""

import sys
from pathlib import Path

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def draw_members(axes: Axes, alone: h5py.File, gauged: h5py.File) -> None:
    for file, group, label, style in (
        (gauged, "prior", "prior", {"color": "0.75", "s": 12}),
        (alone, "posterior", "heads alone", {"color": "tab:orange", "s": 12}),
        (gauged, "posterior", "heads and the gauge", {"color": "tab:blue", "s": 12}),
        (gauged, "truth", "truth", {"color": "black", "marker": "+", "s": 200, "linewidths": 1}),
    ):
        conductivity, recharge = file[f"{group}/conductivity"][()], 365e3 * file[f"{group}/recharge"][()]
        axes.scatter(conductivity, recharge, label=label, **style)
    axes.set(xscale="log", yscale="log", xlabel="conductivity (m/d)", ylabel="recharge (mm a year)")
    axes.set_xticks(ticks := [2, 5, 10, 20, 50], ticks)
    axes.set_yticks(ticks := [50, 100, 200, 500], ticks)
    axes.minorticks_off()
    axes.set_title("The members")


def draw_depletion(axes: Axes, alone: h5py.File, gauged: h5py.File) -> None:
    time, outlet = np.append(0, gauged["time"]), gauged["site"].asstr()[:].tolist().index("outlet")
    for plan, colour in (alone, "tab:orange"), (gauged, "tab:blue"):
        high, _, low = np.pad(-plan["difference/sites"][..., outlet], ((0, 0), (1, 0)))
        axes.fill_between(time, low, high, color=colour, alpha=0.7, lw=0)
    axes.plot(time, np.append(0, -gauged["difference/truth"][:, outlet]), color="black", lw=0.7)
    axes.set(xlabel="days of pumping", ylabel="loss at the outlet (m3/d)", xlim=(0, time[-1]), ylim=(0, 1500))
    axes.set_title("What the well takes from the creek, 5% to 95%")


def main(folder: str, picture: str) -> None:
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    panels = zip(
        figure.subplots(1, 2), (draw_members, draw_depletion), ("", "-forecast/plans/pumping"), strict=True
    )
    for axes, draw, ending in panels:
        alone, gauged = (h5py.File(Path(folder, run + ending, "results.nc")) for run in ("heads", "gauged"))
        with alone, gauged:
            draw(axes, alone, gauged)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
