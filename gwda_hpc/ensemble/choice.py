"""Which forward model a case gets."""

from collections.abc import Mapping

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.forward import ForwardModel
from gwda_hpc.ensemble.native import NativeModel
from gwda_hpc.ensemble.own_forcing import OwnForcingModel
from gwda_hpc.ensemble.split import Decomposition, SplitModel
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.parallel.communicator import Communicator


class ModelMaker:
    """Makes a forward model for each stage of a run, and holds what these share. Making it is collective."""

    def __init__(self, case: Case, comm: Communicator, solver: Solver, memory: float) -> None:
        """`memory` is the bytes that a rank may spend on factors."""
        is_split = case.spec.parallel.ranks_per_member > 1
        self._solver, self._memory = solver, memory
        self._parts = Decomposition(case, comm) if is_split else None
        self.description = (self._parts.solver if self._parts else solver).description

    def __call__(self, case: Case, parameters: Mapping[str, Floats], numbers: Indices) -> ForwardModel:
        """The model of this rank's members, which have these parameters and numbers."""
        if self._parts:
            return SplitModel(case, parameters, len(numbers), self._parts, self._memory)
        if case.traces:
            return OwnForcingModel(case, parameters, numbers, self._solver)
        return NativeModel(case, parameters, len(numbers), self._solver, self._memory)
