"""How a run uses the machine."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gwda_hpc.case.schema.forms import Duration, Positive
from gwda_hpc.errors import InputError
from gwda_hpc.formats.options import Count, Section
from gwda_hpc.formats.units import Clock


class Solver(Section):
    batch: bool | None = None
    """Demand or forbid our own solvers, which take eight members at once. `false` selects stock PETSc."""
    memory_gb: Positive | None = None
    """On each rank, for keeping factors between steps; by default half of what is left."""
    head_tolerance: Positive | None = None
    """The error in the heads that an iterative solve may leave in a step; by default 0.1 mm. A direct solve leaves
    none."""
    halvings: Annotated[int, Field(ge=0, le=20)] = 5
    """How often a transient step that fails may be halved."""


class Checkpoint(Section):
    seconds: Annotated[float, Field(ge=0)] | None = None
    """The wall-clock time between checkpoints; by default 600 or more, and 0 for every cycle."""
    time_limit: Duration | None = None
    """Stop, resumable, before the command has run so long: seconds, or `"8 h"`. By default SLURM's."""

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
    """How the update is formed over the ranks."""
    ranks_per_member: Count = 1
    """Split each member's mesh over so many ranks."""
    output: Literal["auto", "ranks", "root"] = "auto"
    """Who writes the members into the results: every rank its own, or rank 0 all. `"auto"` takes the first on one
    node, and on a file system that is known to allow it from several."""
