"""The forward-model protocol: all that a method may ask of the model that advances its members."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from gwda_hpc.arrays import Floats
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.flow.simulator import Failure, Watcher


class Simulated(NamedTuple):
    """What the members give for some cycles. A member's values are NaN from the step in which it fails."""

    readings: Floats  # (members, the cycles' readings)
    at_sites: Floats  # (members, cycles, sites), at the end of each cycle


class Variable(NamedTuple):
    """A part of the state."""

    values: Floats  # (members, values); the model's own array, so writing to it changes the members
    points: Floats  # (values, 3): where each lies, for localization


class ForwardModel(Protocol):
    """This rank's members of one model, as rows. A rank may have none.

    All ranks make the same calls in the same order, so that a model may communicate in `start` and `advance`.
    """

    failures: dict[int, Failure]  # by row; such a member is passed over until the caller clears its entry
    retried_steps: int  # the steps that needed halving, since the caller last set this to zero

    @property
    def state(self) -> dict[str, Variable]:
        """The variables that an analysis may update in place. A groundwater model has "heads"."""

    def set_parameters(self, parameters: Mapping[str, Floats]) -> None:
        """Take these transformed values, (members, values) each. Call it again after any change to them."""

    def start(self, initial: Floats | None = None, levels: Floats | None = None) -> None:
        """Put the members at the start of the run: in their own initial state, or in the one given.

        With that go the `levels` in any wells and lakes. One that is missing, or NaN, begins at rest.
        """

    def advance(self, cycles: Sequence[Cycle], watch: Watcher | None = None) -> Simulated:
        """Take the members through consecutive cycles.

        `watch` is shown each member after each step, a few at a time: their rows, the step's index and their heads.
        """

    def at_sites(self) -> Floats:
        """The value at each site in the present state, (members, sites)."""

    def save(self) -> dict[str, Floats]:
        """The model's own arrays of all that it needs to go on, but for the parameters. Each has a row a member."""

    def restore(self, saved: Mapping[str, Floats]) -> None:
        """Go on from arrays such as `save` gives, and keep them. They may hold fewer members."""
