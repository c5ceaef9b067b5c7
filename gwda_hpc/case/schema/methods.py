"""The ensemble, and how it is conditioned."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Map, Pair, Positive, Seed, Share
from gwda_hpc.formats.options import Count, Section, Time


class Ensemble(Section):
    members: Annotated[int, Field(ge=2)] = 100
    seed: Seed = 0
    central: bool = False
    """Member 0 starts at the prior's mean, sees no perturbations, and is scored apart."""
    on_failure: Literal["replace", "drop"] = "replace"
    """What becomes of a member that fails in a filter or the smoother. A run without updates drops it."""
    min_members: Annotated[int, Field(ge=2)] | None = None
    """The run stops when fewer than this have never failed; by default half."""
    head_range: Pair = Field(default_factory=lambda: [-1e9, 1e9])
    """A member whose heads leave it has diverged."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fewest_members > self.members:
            raise ValueError(f"'min_members' is more than the {self.members} members")
        if self.head_range[0] >= self.head_range[1]:
            raise ValueError("'head_range' is the lowest head, then the highest")
        return self

    @property
    def fewest_members(self) -> int:
        return self.min_members or max((self.members + 1) // 2, 2)


class Reach(Section):
    """The distances at which a reading's weight has fallen to zero."""

    horizontal: Positive
    vertical: Positive | None = None
    """By default, no limit."""


class SelfCalibration(Section):
    master_blocks: Count = 200
    """The number of a field's unknowns in each move."""
    iterations_per_move: Count = 20
    prior_weight: Annotated[float, Field(ge=0)] = 1.0
    """Of the kriging term in the objective."""
    target: Positive = 1.2
    """A member stops at this mean squared misfit, in errors."""


class Analysis(Section):
    """The keys that do not concern groundwater, and so serve a user's own model too."""

    method: Literal["enkf", "etkf", "letkf", "esmda", "ssc", "none"] = "enkf"
    """`"none"` runs only the open loop."""
    normal_score: bool = False
    """Analyse the normal scores of parameters, heads and readings."""
    localization: Literal["none", "auto", "correlation"] | Positive | Reach | None = None
    """A distance, a reach, or by correlation. `"auto"` chooses the distance and the relaxation. By default the
    smoother takes that, and the filters none."""
    inflation: Annotated[float, Field(ge=1, le=10)] | Literal["adaptive"] = 1.0
    """The factor on the spread in each analysis."""
    relaxation: Share = 0.0
    """The share of the spread lost in an analysis that is given back. Any above zero overrules `"auto"`."""
    rotate: bool = False
    """Turn the members at random after a deterministic analysis."""

    @model_validator(mode="after")
    def _check_analysis(self) -> Self:
        if self.method == "letkf" and self.localization in (None, "none"):
            raise ValueError("the LETKF needs a 'localization'; without one, choose \"etkf\"")
        if self.rotate and not self.is_deterministic:
            raise ValueError('\'rotate\' belongs to the methods "etkf" and "letkf"')
        if self.inflation == "adaptive" and self.is_smoother:
            raise ValueError(
                "adaptive inflation needs new readings in each analysis; give a factor, or 'relaxation'"
            )
        return self

    @property
    def is_deterministic(self) -> bool:
        return self.method in ("etkf", "letkf")

    @property
    def perturbs_everywhere(self) -> bool:
        """Whether an analysis gives each member a change of its own, however far from the sites."""
        return not self.is_deterministic and self.localization in (None, "none", "correlation")

    @property
    def is_filter(self) -> bool:
        return self.method in ("enkf", "etkf", "letkf")

    @property
    def is_smoother(self) -> bool:
        return self.method == "esmda"

    @property
    def is_calibration(self) -> bool:
        """Whether the method fits only the parameters, to all readings at once, in runs from the start."""
        return not self.is_filter and self.method != "none"


class Assimilation(Analysis):
    iterations: Annotated[int, Field(ge=1, le=1000)] | None = None
    """The smoother's steps, which it otherwise chooses itself; or self-calibration's moves, by default 15."""
    safeguards: bool | None = None
    """Take weight from a site in conflict with the prior and its neighbours, and hold back a parameter that an
    update carries far outside its prior. They are on by default."""
    ssc: SelfCalibration = SelfCalibration()
    states: Literal["update", "carry", "rerun"] = "update"
    """Heads after an analysis: updated with the parameters, left alone, or run again from the start. The last
    costs the square of the cycles."""
    head_damping: Share = 1.0
    """As for a parameter."""
    head_update_every: Count = 1
    """As for a parameter."""
    steps_per_cycle: Count = 1
    """The time steps between analyses."""
    start: Time | None = None
    """Readings before this only verify."""
    end: Time | None = None
    """And so do those after this."""
    open_loop: bool = True
    """Also run the prior without updates, to score against."""


class Twin(Section):
    """Draws a truth, and reads it at the sites at the end of every cycle."""

    seed: Seed = 0
    """Independent of the ensemble's, even where equal."""
    truth: dict[str, Map] = Field(default_factory=dict)
    """Physical values by parameter, in place of a draw: `{ conductivity = "k.npy" }`."""
    readings: Literal["heads", "drawdowns"] = "heads"
    noise: bool = True
    """Add errors of the stated size."""
    known_initial_head: bool = False
    """With a steady start, all members begin from the truth's heads."""
