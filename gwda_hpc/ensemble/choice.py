"""Which forward model a case gets."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.groundwater import GroundwaterModel
from gwda_hpc.ensemble.modflow.model import ModflowModel
from gwda_hpc.ensemble.modflow.stepping import Modflow
from gwda_hpc.ensemble.native import NativeModel, solver_of
from gwda_hpc.ensemble.own_forcing import OwnForcingModel
from gwda_hpc.ensemble.split import Decomposition, SplitModel
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.solvers.choice import Structure, hierarchy_of, structure_of
from gwda_hpc.flow.solvers.hierarchy import Hierarchy
from gwda_hpc.parallel.communicator import Communicator


def structure_for(case: Case) -> Structure | None:
    """What the case's solvers need to know of its mesh. MODFLOW's engine needs nothing."""
    if case.domain.engine:
        return None
    is_split = case.spec.parallel.ranks_per_member > 1
    return (hierarchy_of if is_split else structure_of)(case.model, case.typical_properties)


def shared_structure(case: Case, comm: Communicator) -> Structure | None:
    """The same, found on the root and held once on a node, as is all else that follows from the mesh. Collective."""
    petsc.library()  # its start is collective, and the root would first meet it alone
    holders = case.domain.mesh, case.model, case.model.conductances

    def find() -> tuple[Structure | None, list[dict[str, object]]]:
        structure, _ = structure_for(case), (holders[0].centres, holders[0].volume, case.model.lowest_heads)
        return structure, [_cached_arrays(each) for each in holders]

    structure, cached = comm.shared(find)
    for holder, arrays in zip(holders, cached, strict=True):
        vars(holder).update(arrays)
    return structure


def _cached_arrays(holder: object) -> dict[str, object]:
    """The arrays and matrices among an object's cached properties."""
    return {
        name: value
        for name, value in vars(holder).items()
        if isinstance(getattr(type(holder), name, None), cached_property) and hasattr(value, "shape")
    }


class ModelMaker:
    """Makes a forward model for each stage of a run, and holds what these share. All of it is collective."""

    def __init__(
        self,
        case: Case,
        comm: Communicator,
        solver: Solver | None,
        memory: float,
        structure: Structure | None = None,
    ) -> None:
        """`memory` is the bytes that a rank may spend on factors. Split members and MODFLOW's take no `solver`."""
        self._comm, self._solver, self._memory, self.structure = comm, solver, memory, structure
        self._parts: Decomposition | None = None
        self._modflow: Modflow | None = None
        if case.spec.parallel.ranks_per_member > 1:
            hierarchy = structure or shared_structure(case, comm)
            assert isinstance(hierarchy, Hierarchy)
            self._parts = Decomposition(case, comm, hierarchy)
        self.description = describe_solver(case, solver)

    def __call__(self, case: Case, parameters: Mapping[str, Floats], numbers: Indices) -> GroundwaterModel:
        """The model of this rank's members, which have these parameters and numbers."""
        if case.domain.engine:
            if not self._modflow:
                self._modflow = Modflow(case)
                self._modflow.template.stage_together(self._comm)
            return ModflowModel(case, parameters, numbers, self._modflow, self._comm)
        if self._parts:
            return SplitModel(case, parameters, len(numbers), self._parts, self._memory)
        assert self._solver
        if case.traces:
            return OwnForcingModel(case, parameters, numbers, self._solver)
        return NativeModel(case, parameters, len(numbers), self._solver, self._memory)

    def close(self) -> None:
        """End any child processes."""
        if self._modflow:
            self._modflow.close()


def describe_solver(case: Case, solver: Solver | None) -> str:
    if describing := solver or case.domain.engine:
        return describing.description
    return f"PETSc, each member on {case.spec.parallel.ranks_per_member} ranks"


@contextmanager
def one_member(
    case: Case,
    parameters: Mapping[str, Floats],
    tolerance: float | None = None,
    structure: Structure | None = None,
) -> Iterator[NativeModel | ModflowModel]:
    """A single member on this rank alone. The native engine aims at `tolerance`."""
    if not case.domain.engine:
        yield NativeModel(case, parameters, 1, solver_of(case, True, structure), tolerance=tolerance)
        return
    with closing(Modflow(case)) as modflow:
        yield ModflowModel(case, parameters, np.zeros(1, int), modflow, Communicator.alone())
