"""The readings' weighted squared misfit, and its gradient by the parameters."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.case.priors.transforms import LOG_OF_BASE
from gwda_hpc.flow.adjoint import Adjoint, Gradient
from gwda_hpc.flow.solvers.base import LinearSolver, Solver


class Misfit:
    """Takes as many members at once as the solver does."""

    def __init__(self, case: Case, solver: Solver) -> None:
        readings, self._case = case.readings, case
        used = readings.assimilated
        self._site, self._step, self._progress = (
            readings.site[used],
            readings.step[used],
            readings.progress[used],
        )
        self._value, self._error, self._is_drawdown = (
            readings.value[used],
            readings.error[used],
            readings.is_drawdown[used],
        )
        self.count = len(self._site)
        uncertain = {parameter.boundary for parameter in case.parameters if parameter.boundary}
        self._adjoint = Adjoint(
            case.model, cast(LinearSolver, solver), case.steps[: self._step.max() + 1], uncertain
        )
        self._cells, place = np.unique(case.sites.cells, return_inverse=True)
        self._to_cells = np.zeros((len(case.sites), len(self._cells)))
        np.add.at(
            self._to_cells, (np.arange(len(case.sites))[:, None], place.reshape(-1, 4)), case.sites.weights
        )

    @np.errstate(all="ignore")  # a search may try parameters that overflow
    def __call__(self, values: Mapping[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
        """Both are by member; the gradient is by transformed values."""
        case, site, step, progress = self._case, self._site, self._step, self._progress
        at_sites = np.array(
            [case.sites.sample(heads).T for heads in self._adjoint.forward(case.properties(values))]
        )
        weights = np.where(self._is_drawdown, -1, 1) * np.array(
            [1 - progress, progress, -1.0 * self._is_drawdown]
        )
        times = np.array([step, step + 1, 0 * step])
        residual = (np.einsum("kr,krm->mr", weights, at_sites[times, site]) - self._value) / self._error

        sources = np.zeros(at_sites.shape)
        np.add.at(sources, (times, site), weights[..., None] * (2 * residual / self._error).T)

        def add_source(index: int, array: Floats) -> None:
            array.T[self._cells] += self._to_cells.T @ sources[index]

        gradient = self._adjoint.backward(
            add_source, any(p.property == "specific_storage" for p in case.parameters)
        )
        return (residual**2).sum(axis=1), {
            p.name: self._chained(p, gradient, values) for p in case.parameters
        }

    def _chained(self, parameter: Parameter, gradient: Gradient, values: Mapping[str, Floats]) -> Floats:
        """Every property is a product of parameters' physical values."""
        layout, transform = parameter.layout, parameter.transform
        if not parameter.boundary:
            by_entry = gradient.by_logarithm[parameter.property]
        else:
            # With a physical value of one, the scale is the product of the others.
            at = (
                values
                if transform.is_logarithm
                else {**values, parameter.name: np.ones_like(values[parameter.name])}
            )
            by_entry = (
                gradient.by_scale[parameter.boundary]
                * self._case.properties(at).boundaries.scale[parameter.boundary]
            )
        by_entry = by_entry[:, layout.entries] * LOG_OF_BASE.get(transform.name, 1.0)
        return (
            by_entry
            if layout.kind == "field"
            else np.array([np.bincount(layout.value_of, row) for row in by_entry])
        )
