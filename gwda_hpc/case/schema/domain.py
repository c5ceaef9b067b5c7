"""The grid, the aquifer and the time."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Duration, LayerMap, LengthUnit, Map, Pair, Positive
from gwda_hpc.formats.options import Count, Section, Time, TimeUnit


class Units(Section):
    """The units of all numbers in the case."""

    length: LengthUnit = "m"
    time: TimeUnit = "d"
    """`a` is 365.25 days."""


class Axis(Section):
    """Cells of one size, or of one size in the middle that grow outward."""

    start: float = Field(alias="from")
    """The lower end."""
    to: float
    """The upper end."""
    cell: Positive
    """The cells' width."""
    fine: Pair | None = None
    """The stretch that has cells of that width."""
    growth: Annotated[float, Field(ge=1)] = 1.3
    """Beyond `fine`, the ratio of each cell to the one before."""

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
    """Rows, columns and layers. A case has this or `modflow`."""

    x: Axis | Annotated[list[float], Field(min_length=2)]
    """An axis, or the cells' edges."""
    y: Axis | Annotated[list[float], Field(min_length=2)]
    """Likewise."""
    top: LayerMap
    """The top of the first layer."""
    bottom: LayerMap | Annotated[list[LayerMap], Field(min_length=1)]
    """A map for each layer."""
    active: Map = 1.0
    """Cells at zero, below zero or without data are inactive."""
    refine: Annotated[list[Count], Field(min_length=3, max_length=3)] = Field(
        default_factory=lambda: [1, 1, 1]
    )
    """Cut each cell into so many columns, rows and layers. Maps may stay on the grid as given."""


class Modflow(Section):
    """A MODFLOW 6 simulation, which gives the grid, the aquifer, the boundaries and the time."""

    simulation: str
    """Its `mfsim.nam`."""
    start: Time | None = None
    """The date or time at which it begins, if it does not say so itself."""
    engine: Literal["auto", "native", "modflow"] = "auto"
    """Who solves the flow: gwda's own solvers, or MODFLOW's library. `auto` takes MODFLOW only where it must."""
    library: str | None = None
    """The file `libmf6.so`. By default `GWDA_LIBMF6` names it, or it lies beside `mf6` or in FloPy's folder."""
    timeout: Positive | None = None
    """The seconds after which one step in MODFLOW counts as a hang. By default that follows from the other steps."""


class VanGenuchten(Section):
    """The retention curve."""

    alpha: Map
    """Per length."""
    n: Map
    """Above 1."""


class Aquifer(Section):
    """The kind of aquifer, and the properties that no parameter sets."""

    type: Literal["confined", "water-table", "variably-saturated"] = "confined"
    """The kind of flow."""
    formulation: Literal["newton", "standard"] = "newton"
    """Of a water table, as in MODFLOW 6. Only Newton's rewets cells."""
    convertible: Map = 1.0
    """Under a water table, the cells above zero can drain."""
    van_genuchten: VanGenuchten | None = None
    """For variably saturated flow."""
    conductivity: Map | None = None
    """Along x."""
    specific_storage: Map | None = None
    """Not needed in a steady case."""
    specific_yield: Map | None = None
    """The drainable share of the volume, where cells can drain."""
    horizontal_anisotropy: Map = 1.0
    """Ky / Kx."""
    vertical_anisotropy: Map = 1.0
    """Kz / Kx."""
    initial_head: Map | None = None
    """Or `"steady"`: each member's steady state under the forcing at the start."""
    steady_without: list[str] = Field(default_factory=list)
    """Boundaries to leave out of that steady state, by name or section: `["wells"]`."""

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
    """The time steps. They are cut further wherever a forcing changes."""

    start: Time = 0.0
    """A date here gives the case dates."""
    end: Time = 1.0
    """Needed, unless the case is steady or in daily operation."""
    steps: Annotated[int, Field(ge=1, le=10_000_000)] = 1
    """Their number."""
    step: Duration | None = None
    """Or else their length."""
    growth: Positive = 1.0
    """With `steps`, the ratio of each to the one before."""
    steady: bool = False
    """Every step is a steady state; alone, it gives one step."""
    persist_after: Time | None = None
    """From then on, series in files hold their last value, but for those that a forecast's forcing or plan
    names."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("steps", "step", required=not self.steady)
        self.only_with("steps", "growth")
        return self
