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
    """The misfit of as many members at once as the solver takes, from one forward and one adjoint run."""

    def __init__(self, case: Case, solver: Solver) -> None:
        self._case, self._readings = case, case.readings[case.readings.assimilated]
        self.count = len(self._readings)
        self._error = self._readings.error / np.sqrt(case.sites.errors.weight[self._readings.site])
        uncertain = {parameter.boundary for parameter in case.parameters if parameter.boundary}
        self._adjoint = Adjoint(
            case.model, cast(LinearSolver, solver), case.steps[: self._readings.step.max() + 1], uncertain
        )
        self._cells, place = np.unique(case.sites.cells, return_inverse=True)
        self._to_cells = np.zeros((len(case.sites), len(self._cells)))
        np.add.at(
            self._to_cells, (np.arange(len(case.sites))[:, None], place.reshape(-1, 4)), case.sites.weights
        )

    @np.errstate(all="ignore")  # a search may try parameters that overflow
    def __call__(self, values: Mapping[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
        """Each member's misfit, and its gradient by the transformed values."""
        case, readings = self._case, self._readings
        sampled = np.stack(
            [case.sites.sample(heads) for heads in self._adjoint.forward(case.properties(values))], axis=1
        )
        residual = (readings.simulate(case.sites, sampled, sampled[:, 0]) - readings.value) / self._error
        sources = self._by_head((2 * residual / self._error).T, sampled.shape[1])

        def add_source(index: int, array: Floats) -> None:
            array.T[self._cells] += self._to_cells.T @ sources[index]

        gradient = self._adjoint.backward(
            add_source, any(p.property == "specific_storage" for p in case.parameters)
        )
        return (residual**2).sum(axis=1), {
            p.name: self._chained(p, gradient, values) for p in case.parameters
        }

    def _by_head(self, by_reading: Floats, times: int) -> Floats:
        """Turn derivatives by the readings, (readings, members), into those by the heads, (times, sites, members)."""
        readings, sites = self._readings, self._case.sites
        by_head = np.zeros((times, len(sites), by_reading.shape[1]))
        for quantity, own in sites.by_quantity(readings.kind):
            step, progress = readings.step[own], readings.progress[own, None]
            for site, value, initial in quantity.derivatives(readings.site[own]) or ():
                shares = [(0 * step, 1.0)] if initial else [(step, 1 - progress), (step + 1, progress)]
                for time, share in shares:
                    np.add.at(by_head, (time, site), np.c_[value] * share * by_reading[own])
        return by_head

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
