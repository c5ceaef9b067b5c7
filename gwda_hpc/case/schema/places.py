"""Points and regions."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Layers, Map, Name, Pair
from gwda_hpc.formats.options import Count, Section


class Point(Section):
    """A place: `x` and `y` with at most one of `layer`, `z` and `depth`; or a `cell`."""

    name: Name
    x: float | None = None
    y: float | None = None
    layer: Count | None = None
    """From the top."""
    z: float | None = None
    """An elevation."""
    depth: float | None = None
    """Below the top of the grid."""
    cell: Count | None = None
    """Its number in the whole grid, from 1, for grids without coordinates."""

    @model_validator(mode="after")
    def _check_depth(self) -> Self:
        others = [key for key in ("line", "well") if hasattr(self, key)]
        self.one_of("x", "cell", *others)
        self.one_of("y", "cell", *others)
        self.one_of("layer", "z", "depth", "cell", "screen", "well", required=False)
        self.one_of("line", "screen", required=False)
        return self


class Box(Section):
    """The cells whose centres lie between these limits."""

    x: Pair | None = None
    y: Pair | None = None
    z: Pair | None = None


class Region(Section):
    """The active cells that meet all the conditions given."""

    name: Name | None = None
    """Labels the boundary in the water budget."""
    edge: Literal["north", "south", "west", "east"] | None = None
    """The grid's outermost row or column."""
    box: Box | None = None
    mask: Map | None = None
    """The cells above zero."""
    cells: list[Annotated[list[Count], Field(min_length=2, max_length=3)]] | None = None
    """Each as layer, row and column; or on other grids, layer and cell."""
    layers: Layers | None = None
