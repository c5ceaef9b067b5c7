"""Wells, recharge and prescribed fluxes: flow that the head does not affect."""

from dataclasses import dataclass

from gwda_hpc.flow.boundaries.base import Boundary, Factors, Given, ModflowPackage, Summary
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class SpecifiedFlow(Boundary):
    rate: Forcing  # volume per time into each cell

    is_linear = True

    def during(self, step: Step) -> Given:
        return Given(self.rate.during(step))

    def summary(self) -> Summary:
        return Summary(self.rate)

    def modflow_package(self, step: Step, mesh: Mesh, factors: Factors) -> ModflowPackage:
        rate = self.rate.during(step)
        if factors.amplitude is not None:
            rate = self.rate.mean + factors.amplitude * (rate - self.rate.mean)
        if self.sinks:
            return ModflowPackage("rch", [factors.scale * rate / mesh.area[self.cells]])
        return ModflowPackage("wel", [factors.scale * rate])

    @property
    def given_rate(self) -> Forcing:
        return self.rate
