"""Sequential self-calibration: each member is fitted to all readings on its own, by its adjoint gradient."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.quasi_newton import minimize
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.probes import Screen
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.case.priors.gaussian import GaussianPrior
from gwda_hpc.ensemble.native import NativeModel
from gwda_hpc.errors import InputError
from gwda_hpc.geostat.master_blocks import MasterBlocks
from gwda_hpc.methods.misfit import Misfit
from gwda_hpc.runtime.stage import Run, Stage

MOVES = 15
Values = dict[str, Floats]
# Yields a member's parameters, and is sent their misfit with its gradient.
Search = Generator[Values, tuple[float, Values], None]


def require_calibratable(case: Case) -> None:
    """Refuse a case whose misfit has no adjoint gradient here."""
    advice = '; method = "esmda" has no such limit'
    if case.model.wirings:
        raise InputError(
            f"{case.path}: self-calibration takes no routed streams, wells with a level, or ghost nodes{advice}"
        )
    if not (case.model.is_linear and case.model.conductances.in_series):
        raise InputError(
            f"{case.path}: self-calibration needs confined flow with linear boundaries and no barriers{advice}"
        )
    for quantity, own in case.sites.by_quantity(case.readings.kind):
        if quantity.derivatives(case.readings.site[own]) is None:
            raise InputError(f"{case.path}: self-calibration cannot take observations.{quantity.key}{advice}")
    for site, probe in case.sites.probes.items():
        if isinstance(probe, Screen):
            raise InputError(
                f"{case.path}: self-calibration cannot take the screen of '{case.sites.names[site]}'{advice}"
            )
    if case.sites.errors.lasts.any():
        raise InputError(f"{case.path}: self-calibration takes no offset_error or correlated_error{advice}")
    for parameter in case.parameters:
        if parameter.adjusts:
            raise InputError(
                f"{case.path}: parameters.{parameter.name}: self-calibration cannot estimate a level{advice}"
            )
        if (
            not isinstance(parameter.prior, GaussianPrior)
            or parameter.property == "amplitude"
            or parameter.bounds
        ):
            raise InputError(
                f"{case.path}: parameters.{parameter.name}: self-calibration needs one Gaussian prior, "
                f"without bounds or an amplitude{advice}"
            )


@dataclass(frozen=True)
class Directions:
    """How one parameter may move. The unknowns z have unit variance."""

    basis: Floats  # the change of its values is basis @ z
    moved: Floats  # z of how far the member has come from its prior draw


class SelfCalibration(Stage):
    """Self-calibration as a stage. In each round the master blocks move, and members off their target search."""

    name = "self-calibration"
    unit = "move"

    @property
    def total(self) -> int:
        return self._case.spec.assimilation.iterations or MOVES

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        if not isinstance(model := run.members.model, NativeModel):
            raise InputError(
                f"self-calibration needs the adjoint of the native solver, not a {type(model).__name__}"
            )
        self._width = model.solver.width
        self._settings = self._case.spec.assimilation.ssc
        self._misfit = Misfit(self._case, model.solver)
        self._free = [parameter for parameter in self._case.parameters if parameter.damping]
        self._blocks = {}
        for parameter in self._free:
            prior = parameter.prior
            if isinstance(prior, GaussianPrior) and prior.field:
                measured = prior.conditioning.measured if prior.conditioning else np.empty(0, int)
                self._blocks[parameter.name] = MasterBlocks(
                    prior.field.covariance, prior.field.points, measured, self._settings.master_blocks
                )
        self._members.extra |= {
            f"drawn/{p.name}": self._members.parameters[p.name].copy() for p in self._free
        }
        self._members.extra["misfit"] = np.full((len(self._members.heads), 1), np.inf)

    def start(self) -> None:
        self._recorder.history.by_iteration |= {
            name: np.full(self.total + 1, np.nan) for name in ("misfit", "searching")
        }

    def advance(self, done: int) -> int:
        # The lanes take the next member as each search ends.
        members, width = self._members, self._width
        self._first = members.extra["misfit"].copy()
        waiting = [
            self._search(int(row), done) for row in np.flatnonzero(self._first > self._settings.target)
        ]
        running: list[tuple[Search, Values]] = []
        while waiting or running:
            while waiting and len(running) < width:
                running.append((search := waiting.pop(0), next(search)))
            trials = [running[min(lane, len(running) - 1)][1] for lane in range(width)]
            misfits, gradients = self._misfit(
                {name: np.array([trial[name] for trial in trials]) for name in trials[0]}
            )
            answers = [
                (search, (misfits[lane], {name: each[lane] for name, each in gradients.items()}))
                for lane, (search, _) in enumerate(running)
            ]
            running = [(search, trial) for search, answer in answers if (trial := _resumed(search, answer))]

        history, (before, after) = (
            self._recorder.history.by_iteration,
            self._ensemble.gather(np.hstack([self._first, members.extra["misfit"]])).T,
        )
        for index, misfits in (done, before), (done + 1, after):
            history["misfit"][index], history["searching"][index] = (
                np.nanmean(misfits),
                (misfits > self._settings.target).sum(),
            )
        for parameter in self._free:
            self._recorder.parameter(parameter.name, members.parameters[parameter.name], self._case.cycles[0])
        return done + 1 if history["searching"][done + 1] else self.total

    def _search(self, row: int, move: int) -> Search:
        """Equation 10 of Hendricks Franssen and Kinzelbach (2009), with twice the kriging covariance."""
        members, settings = self._members, self._settings
        start = {name: values[row].copy() for name, values in members.parameters.items()}
        directions = {parameter.name: self._directions(parameter, row, move) for parameter in self._free}
        moved = np.concatenate([np.empty(0), *(each.moved for each in directions.values())])
        cuts = np.cumsum([len(each.moved) for each in directions.values()])

        def values_at(z: Floats) -> Values:
            parts = zip(directions.items(), np.split(z, cuts), strict=False)
            return start | {name: start[name] + each.basis @ part for (name, each), part in parts}

        tried: dict[bytes, float] = {}
        search = minimize(
            len(moved), settings.iterations_per_move, lambda: tried[z.tobytes()] <= settings.target
        )
        z = next(search)
        try:
            while True:
                misfit, gradient = yield values_at(z)
                tried[z.tobytes()] = misfit / self._misfit.count
                along = np.concatenate(
                    [np.empty(0), *(gradient[name] @ each.basis for name, each in directions.items())]
                )
                z = search.send(
                    (
                        misfit + settings.prior_weight / 2 * (moved + z) @ (moved + z),
                        along + settings.prior_weight * (moved + z),
                    )
                )
        except StopIteration as end:
            for name, values in values_at(end.value).items():
                members.parameters[name][row] = values
            self._first[row], members.extra["misfit"][row] = (
                next(iter(tried.values())),
                tried[end.value.tobytes()],
            )

    def _directions(self, parameter: Parameter, row: int, move: int) -> Directions:
        name, members = parameter.name, self._members
        assert isinstance(parameter.prior, GaussianPrior)
        deviation = parameter.prior.deviation
        moved = (members.parameters[name][row] - members.extra[f"drawn/{name}"][row]) / np.where(
            deviation > 0, deviation, 1
        )
        if name not in self._blocks:
            return Directions(np.diag(deviation), moved)
        random = stream(
            self._case.spec.ensemble.seed,
            f"master blocks {name}",
            cycle=move,
            member=int(self._ensemble.members[row]),
        )
        blocks, root, basis = self._blocks[name].place(random)
        return Directions(
            deviation[:, None] * basis, linalg.solve_triangular(root, moved[blocks], lower=True)
        )


def _resumed(search: Search, answer: tuple[float, Values]) -> Values | None:
    try:
        return search.send(answer)
    except StopIteration:
        return None
