"""How a site reads a member, where that takes more than interpolating its heads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundary_flows import StepFlows


class State(NamedTuple):
    """Some members at one time."""

    head: Floats
    levels: Floats  # in their multi-aquifer wells and lakes
    properties: Properties


@dataclass(frozen=True, eq=False)
class WellLevel:
    """The level in a multi-aquifer well."""

    place: int  # among the model's levels

    def __call__(self, state: State) -> Floats:
        return state.levels[:, self.place]


class LakeStage(WellLevel):
    """The level in a lake. It counts as a stage, where that in a well counts as a head."""


@dataclass(frozen=True, eq=False)
class Screen:
    """The level in an unpumped well across layers: their heads, weighted by the transmissivity along the screen."""

    cells: Indices  # (layers, 5): the one that holds the site, and those around it
    weights: Floats  # for interpolating in each layer
    bottom: Floats  # of the screen in each layer
    length: Floats
    convertible: Floats

    def __call__(self, state: State) -> Floats:
        head, own = (state.head[:, self.cells] * self.weights).sum(axis=2), self.cells[:, 0]
        # A screen that is dry throughout still reads the heads below it.
        wet = np.where(
            self.convertible, np.clip(head - self.bottom, 1e-9 * self.length, self.length), self.length
        )
        properties = state.properties
        shares = wet * properties.conductivity[:, own] * np.sqrt(properties.horizontal_anisotropy[:, own])
        return (shares * head).sum(axis=1) / shares.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Gauge:
    """A weighted sum of one of a boundary's outputs over some of its entries, reaches or wells."""

    boundary: str
    output: str
    items: Indices
    weights: Floats | float = 1.0
    offset: float = 0.0
    sign: int = 0  # that its values must have, if any

    def __call__(self, flows: StepFlows) -> Floats:
        return (flows[self.boundary].outputs[self.output][:, self.items] * self.weights).sum(
            axis=1
        ) + self.offset


Probe = WellLevel | Screen | Gauge
