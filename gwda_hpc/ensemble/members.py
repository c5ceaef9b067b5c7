"""This rank's members, as the methods see them: their parameters, and the forward model that advances them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats, Mask, blocks
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.choice import ModelMaker
from gwda_hpc.ensemble.forward import Simulated
from gwda_hpc.ensemble.groundwater import CARRIED
from gwda_hpc.ensemble.prior import autoregressed
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.simulator import Watcher
from gwda_hpc.parallel.ensemble import Ensemble

PARAMETER = "parameters/"  # before a parameter's name, among the variables
SITE_ERRORS = (
    "site_errors"  # among the extras: the mean of each site's offset and correlated error, side by side
)


class Members:
    """The rows of `ensemble` that this rank holds. Their heads are undefined until `start` or `restore`."""

    def __init__(
        self, case: Case, ensemble: Ensemble, parameters: Mapping[str, Floats], make: ModelMaker
    ) -> None:
        self._case, self._ensemble = case, ensemble
        self.parameters = dict(parameters)  # transformed; call `parameters_changed` after writing to them
        self.model = make(case, parameters, ensemble.members)
        self.extra: dict[str, Floats] = {}  # whatever else a stage keeps for each member

    @property
    def heads(self) -> Floats:
        return self.model.state["heads"].values

    def properties(self, row: int) -> Properties:
        """The aquifer's and the boundaries' properties in one member."""
        return self._case.properties_of(self.parameters, np.array([row]))

    def parameters_changed(self) -> None:
        """Hand the parameters to the forward model again."""
        self.model.set_parameters(self.parameters)

    def start(self) -> None:
        """Give the members their initial heads: the case's, or those that an earlier run has left."""
        earlier = self._case.first_heads, self._case.first_levels
        self.model.start(*(each(self._ensemble.share) if each else None for each in earlier))
        if self._case.first_carried and CARRIED in (saved := self.model.save()):
            self.model.restore(saved | {CARRIED: self._case.first_carried(self._ensemble.share)})

    def forecast(self, cycles: Sequence[Cycle], watch: Watcher | None = None) -> Simulated:
        """Advance through consecutive cycles. Parameters with a correlation time first take their step."""
        case, cycle = self._case, cycles[0]
        if case.time_varying and (cycle.number or case.first_heads):
            # The purpose keys the random streams, so stored runs depend on its spelling.
            seed, numbers = case.spec.ensemble.seed, self._ensemble.members
            self.parameters |= autoregressed(case, cycle, self.parameters, seed, "wandering", numbers)
            self.parameters_changed()
        return self.model.advance(cycles, watch)

    def rerun(self, cycles: Sequence[Cycle]) -> Floats:
        """Run from the start to the end of `cycles`. Returns the readings predicted for these."""
        case, model = self._case, self.model
        model.start()
        if first := cycles[0].steps.start:
            model.advance(
                [replace(case.cycles[cycles[0].index - 1], steps=slice(0, first), readings=slice(0, 0))]
            )
        stretches = blocks(len(cycles), (1 << 22) // (1 + case.spec.ensemble.members * len(case.sites)))
        return np.hstack([model.advance(cycles[stretch]).readings for stretch in stretches])

    def variables(self) -> dict[str, Floats]:
        """Every array that makes up the members, by its name in a checkpoint. Each has a row a member."""
        parameters = {PARAMETER + name: values for name, values in self.parameters.items()}
        return self.model.save() | parameters | self.extra

    def restore(self, variables: Mapping[str, Floats]) -> None:
        """Go on from arrays such as `variables` gives."""
        self.model.restore({name: variables[name] for name in self.model.save()})
        self.parameters = {name: variables[PARAMETER + name] for name in self.parameters}
        self.extra = {name: variables[name] for name in self.extra}
        self.parameters_changed()

    def keep(self, rows: Mask) -> None:
        """Forget all members but these."""
        if not rows.all():
            self.restore({name: values[rows] for name, values in self.variables().items()})
