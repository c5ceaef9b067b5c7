"""Cells whose head is given. A constraint and not a flux: other boundaries have no effect there."""

from dataclasses import dataclass
from typing import ClassVar

from gwda_hpc.flow.boundaries.base import Factors, ModflowPackage, Summary, Term
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class FixedHead(Term):
    head: Forcing  # NaN while a cell is free

    adjustable: ClassVar = {"head": "head"}

    def summary(self) -> Summary:
        return Summary(self.head, "head")

    def modflow_package(self, step: Step, mesh: Mesh, factors: Factors) -> ModflowPackage:
        return ModflowPackage("chd", [self.head.during(step)])
