"""A prior that is an ensemble in a file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gwda_hpc.arrays import Floats, blocks
from gwda_hpc.assimilation.moments import offset_and_variance, shifted_sums
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.priors.base import Numbers, Streams
from gwda_hpc.case.priors.layout import Kind, Layout, Target, read_layout
from gwda_hpc.case.priors.transforms import Transform
from gwda_hpc.errors import InputError, located
from gwda_hpc.formats.array_files import NpyRows
from gwda_hpc.results.stored import EnsembleArray, StoredParameter

if TYPE_CHECKING:  # a case is read without MPI too
    from gwda_hpc.parallel.communicator import Communicator


@dataclass(frozen=True, eq=False)
class StoredPrior:
    """A prior whose draws are the first members of an ensemble in a file."""

    description: str
    read: Callable[[slice], Floats]  # checks and transforms them
    members: int
    size: int
    generation: int  # of the run that wrote it
    has_lost_first: bool  # its first member stands in for one that failed, and so is not the central one

    def draw(self, members: Numbers, streams: Streams) -> Floats:
        return self.rows(members)

    def rows(self, members: Numbers) -> Floats:
        """The transformed values of these members, (members, size), read a block at a time."""
        values = np.empty((len(members), self.size))
        for rows in self._blocks(len(members)):
            wanted = np.asarray(members[rows])
            values[rows] = self.read(slice(wanted[0], wanted[-1] + 1))[wanted - wanted[0]]
        return values

    def centre(self) -> Floats:
        return self._moments[0]

    def limits(self, width: float) -> tuple[Floats, Floats]:
        """A sample's spread is in places too small by chance, so a field takes at least its mean variance."""
        centre, variance = self._moments
        deviation = np.sqrt(np.maximum(variance, variance.mean()))
        return centre - width * deviation, centre + width * deviation

    def read_together(self, comm: "Communicator") -> None:
        """Read and check all members, each rank a share, so that none must do so alone for `centre`. Collective."""
        if not comm.largest(["_moments" not in vars(self)])[0]:
            return
        own = range(self.members * comm.rank // comm.size, self.members * (comm.rank + 1) // comm.size)
        first = comm.from_root(lambda: self.rows(range(1))[0])
        vars(self)["_moments"] = self._of_sums(
            first, comm.add_up(comm.together(lambda: self._sums(own, first)))
        )

    @cached_property
    def _moments(self) -> Floats:
        return self._of_sums(first := self.rows(range(1))[0], self._sums(range(self.members), first))

    def _sums(self, members: range, shift: Floats) -> Floats:
        sums = np.zeros((2, self.size))
        for rows in self._blocks(len(members)):
            shifted_sums(self.rows(members[rows]), shift, sums)
        return sums

    def _of_sums(self, shift: Floats, sums: Floats) -> Floats:
        with np.errstate(invalid="ignore"):  # one member has no variance
            offset, variance = offset_and_variance(sums, self.members)
        return np.array([shift + offset, variance])

    def _blocks(self, count: int) -> list[slice]:
        return list(blocks(count, (1 << 22) // self.size))


def read_stored_prior(
    name: str,
    spec: schema.Parameter,
    domain: Domain,
    target: Target,
    units: str,
    members: int,
) -> tuple[Layout, StoredPrior]:
    """Open the file that a parameter's `ensemble` names, and return the parameter's layout and prior."""
    source = spec.ensemble if isinstance(spec.ensemble, schema.StoredEnsemble) else None
    file, variable = (source.file, source.variable) if source else (str(spec.ensemble), None)
    path = domain.folder / file
    array: EnsembleArray
    if path.suffix == ".npy":
        if variable:
            raise InputError(f"{file} holds one array, so 'variable' has no effect")
        array, generation = NpyRows(path), 1
    else:
        array = StoredParameter(path, variable or f"posterior/{name}")
        array.check_fit(domain.axes, domain.turn, units)
        generation = array.generation

    layout = read_layout(spec, domain, target, is_field=len(array.shape) >= 3)
    return layout, stored_prior(
        name, array, file, layout, Transform(spec.transform), domain, members, generation
    )


def stored_prior(
    name: str,
    array: EnsembleArray,
    file: str,
    layout: Layout,
    transform: Transform,
    domain: Domain,
    members: int,
    generation: int,
) -> StoredPrior:
    """Make a prior of an ensemble's array, after checking its shape, zones and number of members."""
    shape, mesh = tuple(array.shape[1:]), domain.mesh
    if layout.kind == "zones" and (zones := getattr(array, "zones", None)) and zones != layout.zones.tolist():
        raise InputError(f"{file} has the zones {zones}, and this case {layout.zones.tolist()}")
    fitting: dict[Kind, list[tuple[int, ...]]] = {
        "single": [(), (1,)],
        "zones": [(layout.size,)],
        "field": [mesh.shape, mesh.shape[1:]],
    }
    if not array.shape or shape not in fitting[layout.kind]:
        raise InputError(
            f"{file} has shape {tuple(array.shape)}; after the members it should have nothing for one value, "
            f"{mesh.shape} for a field, or the number of zones, with 'zones' set"
        )
    if array.shape[0] < members:
        raise InputError(f"{file} has {array.shape[0]} members, but ensemble.members is {members}")

    def read(rows: slice) -> Floats:
        values = np.array(array[rows], dtype=float).reshape(rows.stop - rows.start, -1)
        if layout.kind == "field":
            values = values.take(mesh.position[layout.cells], axis=1, mode="wrap")
        with located(f"parameters.{name}: ensemble: {file}"):
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
                raise InputError(f"member {rows.start + row} lacks a value in an active cell")
            return transform.forward(values)

    description = f"{members} of the {array.shape[0]} members in {file}"
    return StoredPrior(
        description, read, members, layout.size, generation, getattr(array, "has_lost_first", False)
    )
