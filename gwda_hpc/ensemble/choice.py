"""Which forward model a case gets."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager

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
from gwda_hpc.parallel.communicator import Communicator


class ModelMaker:
    """Makes a forward model for each stage of a run, and holds what these share. Making it is collective."""

    def __init__(self, case: Case, comm: Communicator, solver: Solver | None, memory: float) -> None:
        """`memory` is the bytes that a rank may spend on factors. MODFLOW's engine has no `solver`."""
        is_split = case.spec.parallel.ranks_per_member > 1
        self._comm, self._solver, self._memory = comm, solver, memory
        self._parts = Decomposition(case, comm) if is_split else None
        self._modflow: Modflow | None = None
        petsc.library()  # its start is collective, and without a solver the root would first meet it alone
        self.description = describe_solver(case, self._parts.solver if self._parts else solver)

    def __call__(self, case: Case, parameters: Mapping[str, Floats], numbers: Indices) -> GroundwaterModel:
        """The model of this rank's members, which have these parameters and numbers."""
        if not self._solver:
            self._modflow = self._modflow or Modflow(case)
            return ModflowModel(case, parameters, numbers, self._modflow, self._comm)
        if self._parts:
            return SplitModel(case, parameters, len(numbers), self._parts, self._memory)
        if case.traces:
            return OwnForcingModel(case, parameters, numbers, self._solver)
        return NativeModel(case, parameters, len(numbers), self._solver, self._memory)

    def close(self) -> None:
        """End any child processes."""
        if self._modflow:
            self._modflow.close()


def describe_solver(case: Case, solver: Solver | None) -> str:
    describing = solver or case.domain.engine
    assert describing
    return describing.description


@contextmanager
def one_member(
    case: Case, parameters: Mapping[str, Floats], tolerance: float | None = None
) -> Iterator[NativeModel | ModflowModel]:
    """A single member on this rank alone. The native engine aims at `tolerance`."""
    if not case.domain.engine:
        yield NativeModel(case, parameters, 1, solver_of(case, single=True), tolerance=tolerance)
        return
    with closing(Modflow(case)) as modflow:
        yield ModflowModel(case, parameters, np.zeros(1, int), modflow, Communicator.alone())
