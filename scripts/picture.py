"""Draws a twin's conductivity field and two of its hydrographs: picture.py RESULTS.nc PICTURE.png"""

import json
import sys

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def draw_maps(figure: Figure, axes: list[Axes], results: xr.DataTree) -> None:
    truth = np.log10(results["truth/conductivity"]).isel(layer=0)
    members = np.log10(results["posterior/conductivity"]).isel(layer=0)
    same_scale = {"vmin": truth.min(), "vmax": truth.max()}
    panels = [
        ("Truth", truth, same_scale),
        ("Posterior mean", members.mean("member"), same_scale),
        ("Posterior standard deviation", members.std("member"), {"cmap": "magma"}),
    ]
    sites, wells = results["sites"], json.loads(results.attrs["case"])["wells"]
    held_out, length = sites["verify"].values == 1, results["x"].units
    marks = {"color": "white", "edgecolors": "black", "linewidths": 0.7}
    images = []
    for axis, (title, field, style) in zip(axes, panels, strict=True):
        images.append(axis.pcolormesh(results["x"], results["y"], field, **style))
        for chosen, marker, label in (~held_out, "o", "assimilated"), (held_out, "s", "not assimilated"):
            axis.scatter(
                sites["easting"][chosen], sites["northing"][chosen], 20, marker=marker, label=label, **marks
            )
        axis.scatter(*([well[key] for well in wells] for key in "xy"), 60, marker="v", label="well", **marks)
        axis.set(title=title, xlabel=f"x ({length})", aspect="equal")
    axes[0].set_ylabel(f"y ({length})")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.colorbar(images[1], ax=axes[:2], label=f"log10 K ({results['truth/conductivity'].units})")
    figure.colorbar(images[2], ax=axes[2], label="log10 K")


def draw_hydrographs(axes: list[Axes], results: xr.DataTree) -> None:
    sites = results["sites"].to_dataset()
    for axis, index in zip(axes, np.argsort(-sites["verify"].values, kind="stable"), strict=False):
        site = sites.isel(site=index)
        for stage, label, colour in ("open_loop", "prior", "0.85"), ("analysis", "filter", "tab:blue"):
            mean, half = site[f"{stage}_mean"], 1.645 * site[f"{stage}_sd"]
            axis.fill_between(site.time, mean - half, mean + half, color=colour, lw=0, label=f"{label}, 90%")
        axis.plot(site.time, site["truth"], color="black", lw=1, label="truth")
        role = "not assimilated" if site["verify"] else "assimilated"
        axis.set(title=f"{site.site.item()}, {role}", ylabel=f"head ({site['truth'].units})")
        axis.locator_params("y", nbins=5)
        axis.set_xticks(site.time.values[:: len(site.time) // 4 + 1])
    axes[0].legend(loc="upper right", framealpha=1)


def main(source: str, target: str) -> None:
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=[1.25, 1])
    with xr.open_datatree(source, engine="h5netcdf") as results:
        figure.suptitle(results.attrs["title"], fontweight="bold")
        draw_maps(above, list(above.subplots(1, 3, sharey=True)), results)
        draw_hydrographs(list(below.subplots(1, 2)), results)
    figure.savefig(target, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
