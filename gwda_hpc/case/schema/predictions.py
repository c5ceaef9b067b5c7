"""Forecasts, capture zones and rival models."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Duration, Map, Name, Positive
from gwda_hpc.formats.options import Count, Section

Quantiles = Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1)]


class Threshold(Section):
    name: Name
    site: str | None = None
    """Without it, every cell is watched."""
    minus: str | None = None
    """Another site, whose head is taken off: a gradient."""
    below: Map | None = None
    above: Map | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("below", "above")
        self.only_with("site", "minus")
        if self.site and not isinstance(self.above if self.below is None else self.below, int | float):
            raise ValueError("at a site, the level is a number")
        return self


class Variant(Section):
    """A name, and the keys in which it differs from the case."""

    name: Annotated[str, Field(pattern=r"^\w[\w .-]*$")]
    set: dict[str, Any] = Field(default_factory=dict)
    """As for --set: `{ "wells.pump.rate" = -500 }`. Empty text removes a key."""

    @property
    def changes(self) -> list[tuple[str, Any]]:
        """Its keys as overrides. As for --set, a table replaces a table, and empty text removes a key."""
        return [(key, None if value == "" else value) for key, value in self.set.items()]


class Correction(Section):
    known: list[Name] = Field(default_factory=list)
    """The boundaries whose coming rates or levels are known, and no guess."""


class Forecast(Section):
    heads: Literal["auto", "final", "initial"] = "auto"
    """Where they begin. `"auto"` takes the run's final heads if the case starts where that ended."""
    quantiles: Quantiles = Field(default_factory=lambda: [0.05, 0.5, 0.95])
    thresholds: list[Threshold] = Field(default_factory=list)
    correction: bool | Correction = False
    """Correct the forecast at each site by what the filter's past misses there have taught."""
    forcing: dict[str, Any] = Field(default_factory=dict)
    """Keys to change for the forecast alone, as in a plan. A table with `ensemble = true` has a trace in each
    column."""
    plans: list[Variant] = Field(default_factory=list)
    """Each is a further forecast. Its keys are applied after `forcing`."""


class Budget(Section):
    """The water budget of all members."""

    every: Count | None = None
    """Take it in every so many cycles, and in the last. By default only there, or with plans in every cycle."""
    zones: Map | None = None
    """A map of whole numbers, or `"layers"`. Each zone gets a budget of its own too."""
    quantiles: Quantiles = Field(default_factory=lambda: [0.05, 0.5, 0.95])


class Capture(Section):
    wells: Annotated[list[str], Field(min_length=1)] | None = None
    """By default, all that extract. Name a MODFLOW package for all its wells, or one as `wel_0: layer 3, cell 201`."""
    porosity: Map | None = None
    """For travel times."""
    times: list[Duration] = Field(default_factory=list)
    """The travel times whose zones are wanted."""
    outlines: list[Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=lambda: [0.1, 0.5, 0.9])
    """The probabilities to outline."""
    crs: str | None = None
    """The name of the coordinate system, for the GeoJSON file."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("porosity", "times")
        self.only_with("times", "porosity")
        return self


class Model(Variant):
    """A rival conceptual model."""

    weight: Positive = 1.0
    """Before any readings."""


class Averaging(Section):
    weights: Literal["evidence", "likelihood"] = "evidence"
    """By the Gaussian evidence of the innovations, or by the likelihood of Xue (2015)."""
    exponent: Positive = 1.0
    """Of that likelihood."""


class Operation(Section):
    """The settings of `gwda cycle`."""

    forecast_days: Annotated[int, Field(ge=1, le=366)] = 10
    keep: Count = 30
    """The nights whose ensembles are kept for a replay."""
