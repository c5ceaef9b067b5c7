"""The sections and keys of a case file. docs/case-file.md says what each means."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.forms import (
    Count,
    Duration,
    Forced,
    LayerMap,
    LengthUnit,
    Map,
    Name,
    Pair,
    Positive,
    Section,
    Seed,
    Share,
    TableFile,
    Time,
    TimedFile,
    TimeUnit,
)
from gwda_hpc.case.units import Clock
from gwda_hpc.errors import InputError

Layers = Annotated[list[Count], Field(min_length=1)]
Line = Annotated[list[Pair], Field(min_length=2)]
Lengths = Positive | Annotated[list[Positive], Field(min_length=1, max_length=3)]


class Units(Section):
    length: LengthUnit = "m"
    time: TimeUnit = "d"


class Axis(Section):
    start: float = Field(alias="from")
    to: float
    cell: Positive
    fine: Pair | None = None
    growth: Annotated[float, Field(ge=1)] = 1.3

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("fine", "growth")
        low, high = self.fine or (self.start, self.to)
        if not self.start <= low < high <= self.to:
            raise ValueError("'from' must be below 'to'" + (", and 'fine' between them" if self.fine else ""))
        if abs((cells := (high - low) / self.cell) - round(cells)) > 1e-6 or round(cells) < 1:
            raise ValueError(f"{low:g} to {high:g} is not a whole number of cells of {self.cell:g}")
        return self


class Grid(Section):
    x: Axis | Annotated[list[float], Field(min_length=2)]
    y: Axis | Annotated[list[float], Field(min_length=2)]
    top: LayerMap
    bottom: LayerMap | Annotated[list[LayerMap], Field(min_length=1)]
    active: Map = 1.0
    refine: Annotated[list[Count], Field(min_length=3, max_length=3)] = Field(
        default_factory=lambda: [1, 1, 1]
    )


class Modflow(Section):
    simulation: str
    start: Time | None = None


class VanGenuchten(Section):
    alpha: Map
    n: Map


class Aquifer(Section):
    type: Literal["confined", "water-table", "variably-saturated"] = "confined"
    formulation: Literal["newton", "standard"] = "newton"
    convertible: Map = 1.0
    van_genuchten: VanGenuchten | None = None
    conductivity: Map | None = None
    specific_storage: Map | None = None
    specific_yield: Map | None = None
    horizontal_anisotropy: Map = 1.0
    vertical_anisotropy: Map = 1.0
    initial_head: Map | None = None  # or "steady"
    steady_without: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.steady_without and self.initial_head != "steady":
            raise ValueError("'steady_without' has no effect unless initial_head = \"steady\"")
        if self.type != "water-table" and (given := self.given("formulation", "convertible")):
            raise ValueError(f"'{given[0]}' has no effect unless type = \"water-table\"")
        if (self.type == "variably-saturated") != (self.van_genuchten is not None):
            raise ValueError("type = \"variably-saturated\" and 'van_genuchten' go together")
        return self


class Period(Section):
    start: Time = 0.0
    end: Time = 1.0
    steps: Annotated[int, Field(ge=1, le=10_000_000)] = 1
    step: Duration | None = None
    growth: Positive = 1.0
    steady: bool = False
    persist_after: Time | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("steps", "step", required=not self.steady)
        self.only_with("steps", "growth")
        return self


class Point(Section):
    name: Name
    x: float | None = None
    y: float | None = None
    layer: Count | None = None
    z: float | None = None
    depth: float | None = None
    cell: Count | None = None

    @model_validator(mode="after")
    def _check_depth(self) -> Self:
        line = ["line"] if hasattr(self, "line") else []
        self.one_of("x", "cell", *line)
        self.one_of("y", "cell", *line)
        self.one_of("layer", "z", "depth", "cell", "screen", required=False)
        self.one_of("line", "screen", required=False)
        return self


class Well(Point):
    rate: Forced | None = None
    screen: Pair | None = None
    line: Line | None = None
    throttle: Annotated[float, Field(gt=0, le=1)] | None = None


class Box(Section):
    x: Pair | None = None
    y: Pair | None = None
    z: Pair | None = None


class Region(Section):
    """The active cells that meet all the conditions given."""

    name: Name | None = None
    edge: Literal["north", "south", "west", "east"] | None = None
    box: Box | None = None
    mask: Map | None = None
    cells: list[Annotated[list[Count], Field(min_length=2, max_length=3)]] | None = None
    layers: Layers | None = None


class FixedHeads(Region):
    head: Forced


class Leaky(Region):
    conductance: Forced | None = None
    leakance: Forced | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("conductance", "leakance", required=False)
        return self


class GeneralHeads(Leaky):
    head: Forced


class Gauge(Section):
    name: Name | None = None
    at: float
    bottom: float
    stage: Forced | None = None
    discharge: Forced | None = None
    rating: Annotated[list[float], Field(min_length=2)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("stage", "discharge")
        self.one_of("stage", "rating")
        return self


class Rivers(Leaky):
    stage: Forced | None = None
    bottom: Forced | None = None
    line: Line | None = None
    width: Positive | None = None
    gauges: Annotated[list[Gauge], Field(min_length=1)] | None = None
    reaches: list[Positive] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check_course(self) -> Self:
        self.only_with("line", "width", "gauges", "reaches")
        for needed in "width", "gauges":
            self.only_with(needed, "line")
        for key in "stage", "bottom":
            self.one_of(key, "gauges")
        for key in "edge", "box", "mask", "cells", "layers", "conductance":
            self.one_of("line", key, required=False)
        return self


class Drains(Leaky):
    elevation: Forced


class Evapotranspiration(Region):
    rate: Forced | None = None
    surface: Forced | None = None
    depth: Forced
    segments: list[Annotated[list[Share], Field(min_length=2, max_length=2)]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        depths = [0, *(depth for depth, _ in self.segments), 1]
        if any(upper >= lower for upper, lower in pairwise(depths)):
            raise ValueError(
                "'segments' are [share of the depth, share of the rate], with depths rising between 0 and 1"
            )
        return self


class Inflow(Region):
    rate: Forced | None = None


class Weather(TimedFile):
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    elevation: float | None = None
    sealed: Share = 0.0
    crop_factor: Positive = 1.0
    available_water_mm: Positive = 100.0
    readily_available: Annotated[float, Field(ge=0, lt=1)] = 0.5


class Recharge(Inflow):
    weather: Weather | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("rate", "weather", required=False)
        return self


class Fluxes(Inflow):
    catchment: Positive | None = None
    follows: Name = "recharge"

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("rate", "catchment", required=False)
        self.only_with("catchment", "follows")
        return self


class Covariance(Section):
    model: Literal["spherical", "exponential", "gaussian", "matern"]
    range: Lengths | None = None
    length: Lengths | None = None
    angle: float = 0.0
    dip: float = 0.0
    smoothness: Annotated[float, Field(ge=0.1, le=20)] = 1.5
    nugget: Annotated[float, Field(ge=0, lt=1)] = 0.0
    resolution: Lengths | None = None
    fine: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("range", "length")
        self.one_of("fine", "resolution", required=False)
        if self.given("smoothness") and self.model != "matern":
            raise ValueError("'smoothness' belongs to the matern model")
        lengths = self.range or self.length
        if self.dip and not (isinstance(lengths, list) and len(lengths) == 3):
            raise ValueError("'dip' needs three ranges: along, across and vertical")
        return self


class Measurement(Point):
    name: Name = "point"
    value: float
    error: Annotated[float, Field(ge=0)] = 0.0


class StoredEnsemble(Section):
    file: str
    variable: str | None = None


class FaciesPoint(Point):
    name: Name = "point"
    value: int


class Facies(Section):
    image: str
    variable: str | None = None
    shape: Annotated[list[Count], Field(min_length=2, max_length=3)] | None = None
    method: Literal["multiple-point", "indicator"] = "multiple-point"
    proportions: list[Annotated[float, Field(gt=0, lt=1)]] | None = None
    data: str | TableFile | list[FaciesPoint] | None = None
    neighbours: Annotated[int, Field(ge=1, le=127)] | None = None
    grids: Annotated[int, Field(ge=1, le=8)] = 4


class PerMember(Section):
    """Each member draws its own, evenly between two values."""

    angle: Pair | None = None
    range_factor: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    variance_factor: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    mean_shift: Pair | None = None


class Parameter(Section):
    property: str | None = None
    boundary: str | None = None
    layers: Layers | None = None
    multiplier: bool = False
    transform: Literal["log10", "ln", "none"]
    mean: Map | None = None
    variance: Map | None = None
    zones: Map | None = None  # or "layers"
    covariance: Covariance | None = None
    measurements: str | TableFile | list[Measurement] | None = None
    ensemble: str | StoredEnsemble | None = None
    facies: Facies | None = None
    per_member: PerMember | None = None
    bounds: Pair | None = None
    correlation_time: Duration | None = None
    damping: Share = 1.0
    update_every: Count = 1
    first_updates: Annotated[int, Field(ge=0)] | None = None
    then_every: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("mean", "ensemble")
        self.one_of("variance", "ensemble")
        self.one_of("covariance", "ensemble", required=False)
        self.one_of("covariance", "zones", required=False)
        self.only_with("covariance", "measurements")
        self.only_with("first_updates", "then_every")
        self.one_of("per_member", "ensemble", required=False)
        for key in "zones", "ensemble", "per_member", "measurements", "correlation_time":
            self.one_of("facies", key, required=False)
        self.one_of("correlation_time", "ensemble", required=False)
        if (
            self.per_member
            and not self.covariance
            and (given := self.per_member.given("angle", "range_factor"))
        ):
            raise ValueError(f"per_member.{given[0]} has no effect without 'covariance'")
        if self.per_member and self.per_member.angle and self.covariance and self.covariance.given("angle"):
            raise ValueError("give covariance.angle or per_member.angle, not both")
        if (
            self.covariance
            and self.covariance.fine
            and (given := self.given("facies", "per_member", "correlation_time"))
        ):
            raise ValueError(f"give covariance.fine or '{given[0]}', not both")
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("'bounds' is the lowest value, then the highest")
        return self


class Site(Point):
    error: Positive | None = None


class ReadingsFile(TimedFile):
    site: str | None = None
    depth_below: float | None = None
    datum: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("depth_below", "datum", required=False)
        return self


ReadingsFiles = str | ReadingsFile | list[str | ReadingsFile]


class Observations(Section):
    sites: str | TableFile | Annotated[list[Site], Field(min_length=1)]
    error: Positive | None = None
    relative_error: Positive | None = None
    heads: ReadingsFiles = Field(default_factory=list)
    drawdowns: ReadingsFiles = Field(default_factory=list)
    verify: list[str] = Field(default_factory=list)
    exclude: list[str] = Field(default_factory=list)
    average: Duration | None = None  # or "step"


class Quality(Section):
    missing: list[float] = Field(default_factory=list)
    range: Pair | None = None
    stuck: Annotated[int, Field(ge=2)] | None = None
    spike: Positive | None = None
    gate: Annotated[float, Field(ge=1)] | None = None
    patience: Count = 30

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("gate", "patience")
        return self


class Operation(Section):
    forecast_days: Annotated[int, Field(ge=1, le=366)] = 10
    keep: Count = 30


class Ensemble(Section):
    members: Annotated[int, Field(ge=2)] = 100
    seed: Seed = 0
    central: bool = False
    on_failure: Literal["replace", "drop"] = "replace"
    min_members: Annotated[int, Field(ge=2)] | None = None
    head_range: Pair = Field(default_factory=lambda: [-1e9, 1e9])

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
    horizontal: Positive
    vertical: Positive | None = None


class SelfCalibration(Section):
    master_blocks: Count = 200
    iterations_per_move: Count = 20
    prior_weight: Annotated[float, Field(ge=0)] = 1.0
    target: Positive = 1.2


class Analysis(Section):
    """The keys that do not concern groundwater, and so serve a user's own model too."""

    method: Literal["enkf", "etkf", "letkf", "esmda", "ssc", "none"] = "enkf"
    normal_score: bool = False
    localization: Literal["none", "correlation"] | Positive | Reach | None = None
    inflation: Annotated[float, Field(ge=1, le=10)] | Literal["adaptive"] = 1.0
    relaxation: Share = 0.0
    rotate: bool = False

    @model_validator(mode="after")
    def _check_analysis(self) -> Self:
        if self.method == "letkf" and self.localization in (None, "none"):
            raise ValueError("the LETKF needs a 'localization'; without one, choose \"etkf\"")
        if self.rotate and not self.is_deterministic:
            raise ValueError('\'rotate\' belongs to the methods "etkf" and "letkf"')
        if self.inflation == "adaptive" and self.method == "esmda":
            raise ValueError(
                "adaptive inflation needs new readings in each analysis; give a factor, or 'relaxation'"
            )
        return self

    @property
    def is_deterministic(self) -> bool:
        return self.method in ("etkf", "letkf")

    @property
    def is_filter(self) -> bool:
        return self.method in ("enkf", "etkf", "letkf")


class Assimilation(Analysis):
    iterations: Annotated[int, Field(ge=1, le=1000)] | None = None
    ssc: SelfCalibration = SelfCalibration()
    states: Literal["update", "carry", "rerun"] = "update"
    head_damping: Share = 1.0
    head_update_every: Count = 1
    steps_per_cycle: Count = 1
    start: Time | None = None
    end: Time | None = None
    open_loop: bool = True


class Twin(Section):
    seed: Seed = 0
    truth: dict[str, Map] = Field(default_factory=dict)
    readings: Literal["heads", "drawdowns"] = "heads"
    noise: bool = True
    known_initial_head: bool = False


class Threshold(Section):
    name: Name
    site: str | None = None
    minus: str | None = None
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
    name: Annotated[str, Field(pattern=r"^\w[\w .-]*$")]
    set: dict[str, Any] = Field(default_factory=dict)

    @property
    def changes(self) -> list[tuple[str, Any]]:
        """As for --set, a table replaces a table, and empty text removes a key."""
        return [(key, None if value == "" else value) for key, value in self.set.items()]


class Forecast(Section):
    heads: Literal["auto", "final", "initial"] = "auto"
    quantiles: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], Field(min_length=1)] = Field(
        default_factory=lambda: [0.05, 0.5, 0.95]
    )
    thresholds: list[Threshold] = Field(default_factory=list)
    forcing: dict[str, Any] = Field(default_factory=dict)
    plans: list[Variant] = Field(default_factory=list)


class Capture(Section):
    wells: Annotated[list[str], Field(min_length=1)] | None = None
    porosity: Map | None = None
    times: list[Duration] = Field(default_factory=list)
    outlines: list[Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=lambda: [0.1, 0.5, 0.9])
    crs: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("porosity", "times")
        self.only_with("times", "porosity")
        return self


class Model(Variant):
    weight: Positive = 1.0


class Averaging(Section):
    weights: Literal["evidence", "likelihood"] = "evidence"
    exponent: Positive = 1.0


class Solver(Section):
    batch: bool | None = None
    memory_gb: Positive | None = None
    head_tolerance: Positive | None = None
    halvings: Annotated[int, Field(ge=0, le=20)] = 5


class Checkpoint(Section):
    seconds: Annotated[float, Field(ge=0)] | None = None
    time_limit: Duration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            _ = self.limit_in_seconds
        except InputError as error:
            raise ValueError(f"time_limit: {error}") from None
        return self

    @property
    def limit_in_seconds(self) -> float | None:
        return None if self.time_limit is None else Clock("s").duration(self.time_limit)


class Parallel(Section):
    exchange: Literal["auto", "reduce", "transpose"] = "auto"
    ranks_per_member: Count = 1


class CaseFile(Section):
    title: str = ""
    data: str = "."
    units: Units = Units()
    modflow: Modflow | None = None
    grid: Grid | None = None
    aquifer: Aquifer = Aquifer()
    time: Period | None = None
    wells: list[Well] = Field(default_factory=list)
    fixed_heads: FixedHeads | list[FixedHeads] = Field(default_factory=list)
    general_heads: GeneralHeads | list[GeneralHeads] = Field(default_factory=list)
    rivers: Rivers | list[Rivers] = Field(default_factory=list)
    drains: Drains | list[Drains] = Field(default_factory=list)
    evapotranspiration: Evapotranspiration | list[Evapotranspiration] = Field(default_factory=list)
    basins: Inflow | list[Inflow] = Field(default_factory=list)
    fluxes: Fluxes | list[Fluxes] = Field(default_factory=list)
    recharge: Recharge | list[Recharge] = Field(default_factory=list)
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    observations: Observations | None = None
    quality: Quality = Quality()
    operation: Operation = Operation()
    ensemble: Ensemble = Ensemble()
    assimilation: Assimilation = Assimilation()
    twin: Twin | None = None
    models: list[Model] = Field(default_factory=list)
    averaging: Averaging = Averaging()
    forecast: Forecast = Forecast()
    capture: Capture = Capture()
    solver: Solver = Solver()
    parallel: Parallel = Parallel()
    checkpoint: Checkpoint = Checkpoint()

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("grid", "modflow")
        if not (self.modflow or self.time):
            raise ValueError("time: this key is required")
        if self.ensemble.central and (
            self.assimilation.method not in ("enkf", "esmda", "none") or self.ensemble.members < 3
        ):
            raise ValueError('ensemble.central needs the method "enkf" or "esmda", and three members')
        if self.parallel.ranks_per_member > 1 and (self.solver.batch or self.assimilation.method == "ssc"):
            raise ValueError(
                "parallel.ranks_per_member goes with neither solver.batch = true nor self-calibration"
            )
        if self.modflow and (given := self.aquifer.given("type", "formulation", "convertible")):
            raise ValueError(f"aquifer.{given[0]}: with [modflow], the simulation says this")
        return self
