"""`gwda variogram`: which covariance a table of point measurements supports."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from warnings import catch_warnings

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.priors.transforms import Transform
from gwda_hpc.errors import InputError, InputWarning, located, suggest, warn
from gwda_hpc.formats.options import TableFile
from gwda_hpc.formats.tables import Table
from gwda_hpc.geostat.variogram import MODELS, Fit, experimental, far_points, fit_model
from gwda_hpc.report.drawing import new_figure, png
from gwda_hpc.results.publishing import publish

FEWEST_POINTS, MOST_POINTS = 5, 2000


@dataclass(frozen=True)
class Selection:
    """Covariance models fitted to point measurements."""

    points: Floats
    values: Floats  # transformed
    transform: str
    fits: list[Fit]  # the best first
    warnings: list[str]

    def lines(self) -> Iterator[str]:
        yield f"{len(self.values)} points\n"
        yield f"{'model':<12}" + "".join(
            f"{name:>11}" for name in ("sill", "length", "range", "nugget", "NLL", "KIC")
        )
        for fit in self.fits:
            yield f"{fit.model:<12}" + "".join(
                f"{value:11.5g}" for value in (fit.sill, fit.length, fit.range, fit.nugget, fit.nll, fit.kic)
            )
        best = self.fits[0]
        nugget = f", nugget = {best.nugget:.3g}" * bool(best.nugget)
        yield f'\n# For [parameters.NAME]:\ntransform = "{self.transform}"'
        yield f"mean = {best.mean:.4g}\nvariance = {best.sill:.4g}"
        yield f'covariance = {{ model = "{best.model}", length = {best.length:.4g}{nugget} }}'

    def plot(self, path: Path) -> None:
        figure, (axes,) = new_figure(1)
        lags, semivariances, _ = experimental(self.points, self.values)
        axes.plot(lags, semivariances, "ko", markersize=4, label="data")
        for fit in self.fits:
            axes.plot(
                smooth := np.linspace(0, 1.05 * lags.max(), 200)[1:],
                fit.semivariance(smooth),
                label=f"{fit.model}, KIC {fit.kic:.1f}",
            )
        quantity = "the value" if self.transform == "none" else f"{self.transform} of the value"
        axes.set(
            xlabel="distance (the unit of x and y)",
            ylabel=f"semivariance of {quantity}",
            xlim=0,
            ylim=(0, 2 * semivariances.max()),
        )
        axes.legend()
        publish(path, png(figure))


def select(path: Path, column: str | None, layer: str | None, transform: str, with_nugget: bool) -> Selection:
    """Fit every covariance model to a table's values, and rank them."""
    with catch_warnings(record=True, action="always", category=InputWarning) as caught:
        points, values = _read(path, column, layer, Transform(transform), with_nugget)
        fits = sorted(
            (fit_model(points, values, model, with_nugget) for model in MODELS), key=lambda fit: fit.kic
        )
        for fit in fits:
            low, high = fit.lengths
            if not high < 10 * low:
                span = (
                    f"from {low:.3g}" * bool(low)
                    + f" up to {high:.3g}" * bool(np.isfinite(high))
                    + " upward" * bool(low and np.isinf(high))
                )
                warn(
                    f"the data do not identify the length of the {fit.model} model, nor so its sill: "
                    f"any {span.strip() or 'at all'} fits about as well"
                )
        if fits[1].kic - fits[0].kic < 2:
            warn(f"the data hardly prefer the {fits[0].model} model to the {fits[1].model}")
    return Selection(
        points,
        values,
        transform,
        fits,
        [str(each.message) for each in caught if each.category is InputWarning],
    )


def _read(
    path: Path, column: str | None, layer: str | None, transform: Transform, with_nugget: bool
) -> tuple[Floats, Floats]:
    table = Table(path, TableFile(file=path.name, columns={"value": column} if column else {}), ["value"])
    axes, layers = [table.require("x"), table.require("y")], table.find("layer")
    taken = [*axes, layers, table.find("z"), table.find("depth"), table.find("error"), *table.text_columns()]
    points, values = (
        np.column_stack([table.numbers(axis) for axis in axes]),
        table.numbers(table.value_column(taken, "k", "conductivity"), gaps=True),
    )
    if len(points) > MOST_POINTS:
        raise InputError(
            f"{path} has {len(points)} points; cross-validation takes up to {MOST_POINTS}, so give a sample"
        )
    for row in far_points(points) if len(points) > 2 else ():
        warn(
            f"{table.place(row)}: ({points[row, 0]:.10g}, {points[row, 1]:.10g}) "
            "is far from all other points; is a digit missing?"
        )

    labels = np.array(
        [label.casefold() for label in table.texts(layers)] if layers is not None else [""] * len(values)
    )
    if layer and layer.casefold() not in labels:
        raise InputError(
            f"{path} has no layer '{layer}'; {suggest(layer, filter(None, dict.fromkeys(labels.tolist())))}"
        )
    if not layer and len(set(labels)) > 1:
        warn(
            f"{path} has the layers {', '.join(dict.fromkeys(labels))}, which are fitted as one; --layer chooses"
        )
    rows = np.flatnonzero(~np.isnan(values) & ((labels == layer.casefold()) if layer else True))
    with located(path):
        if len(rows) < FEWEST_POINTS or not np.ptp(values[rows]) or not np.ptp(points[rows], axis=0).any():
            raise InputError(
                f"{len(rows)} points are left; a fit needs {FEWEST_POINTS} or more, that differ in place and value"
            )
        if len(np.unique(points[rows], axis=0)) < len(rows) and not with_nugget:
            raise InputError("two points lie in one place; remove one, choose a --layer, or fit a --nugget")
        return points[rows], transform.forward(values[rows])
