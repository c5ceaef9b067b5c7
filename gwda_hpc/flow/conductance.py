"""From conductivities to the conductances of connections, as MODFLOW 6 forms them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Aquifer, Barriers, Properties
from gwda_hpc.flow.mesh import Mesh

Halves = tuple[Floats, Floats]  # of each connection's first and second cell, (members or 1, connections)


class Conductances:
    """Computes the conductances of a mesh's connections from members' properties."""

    def __init__(self, mesh: Mesh, aquifer: Aquifer) -> None:
        self._mesh, self._aquifer, self._links = mesh, aquifer, mesh.connections
        self._unit: tuple[Floats, Floats, Floats] | None = None
        # If so, a connection is no more than its two half cells in series.
        self.in_series = not (
            aquifer.averaging != "harmonic"
            or aquifer.lasting_saturation is not None
            or aquifer.barriers
            or mesh.connections.staggered.any()
        )

    @cached_property
    def half_cells(self) -> list[sparse.csr_matrix]:
        """The matrices from 1/Kx, 1/Ky and 1/Kz to the resistances of the full first and second half cells.

        Each is (connections, 3 cells).
        """
        links = self._links
        return [self._half(links.first, links.first_length), self._half(links.second, links.second_length)]

    @cached_property
    def whole(self) -> sparse.csr_matrix:
        """The matrix from 1/Kx, 1/Ky and 1/Kz to the resistance of both half cells in series."""
        return self.half_cells[0] + self.half_cells[1]

    @cached_property
    def ends(self) -> Indices:
        """The two cells of each connection, (connections, 2), as the kernels take them."""
        return np.column_stack([self._links.first, self._links.second]).astype(np.int32)

    def unit_halves(self, properties: Properties) -> Floats | None:
        """The half cells' resistances at a conductivity of one, (connections, 2).

        None unless the members need nothing else: they share their anisotropy, and the half cells lie in series.
        """
        horizontal, vertical = properties.horizontal_anisotropy, properties.vertical_anisotropy
        if not self.in_series or len(horizontal) > 1 or len(vertical) > 1:
            return None
        if not (self._unit and self._unit[0] is horizontal and self._unit[1] is vertical):
            halves = self.resistances(replace(properties, conductivity=np.ones((1, len(self._mesh)))))
            self._unit = horizontal, vertical, np.column_stack([half[0] for half in halves])
        return self._unit[2]

    def _half(self, cells: Indices, length: Floats) -> sparse.csr_matrix:
        mesh, links, axis = self._mesh, self._links, self._aquifer.axis
        across = np.sin(links.direction - (0 if axis is None else axis[cells])).round(14) ** 2
        shares = np.array([(1 - across) * ~links.vertical, across * ~links.vertical, links.vertical])
        values = shares * length / (links.width * np.where(links.vertical, 1, mesh.thickness[cells]))
        along, link = np.nonzero(values)
        entries = values[along, link], (link, along * len(mesh) + cells[link])
        return sparse.csr_matrix(entries, shape=(len(links), 3 * len(mesh)))

    def resistivities(self, properties: Properties) -> Floats:
        """1/Kx, 1/Ky and 1/Kz of all cells, one after the other: (3 cells, members or 1)."""
        anisotropies = np.ones(1), properties.horizontal_anisotropy, properties.vertical_anisotropy
        members = np.broadcast(properties.conductivity, *anisotropies).shape[0]
        resistivities = np.empty((3, len(self._mesh), members))
        for axis, anisotropy in enumerate(anisotropies):
            if axis and anisotropy.shape[0] == 1 and (anisotropy == 1).all():
                resistivities[axis] = resistivities[0]
            else:
                np.divide(1 / anisotropy, properties.conductivity, out=resistivities[axis].T)
        return resistivities.reshape(-1, members)

    def resistances(self, properties: Properties) -> Halves:
        """The resistances of each connection's two half cells, when they are full."""
        resistivities = self.resistivities(properties)
        return (self.half_cells[0] @ resistivities).T, (self.half_cells[1] @ resistivities).T

    def saturated(self, properties: Properties) -> Floats:
        """The conductances between full cells, (members or 1, connections)."""
        if self.in_series:
            return 1 / (self.whole @ self.resistivities(properties)).T
        return self.at(self.resistances(properties), np.ones((1, len(self._mesh))))

    @np.errstate(divide="ignore", invalid="ignore")
    def at(self, resistances: Halves, saturation: Floats) -> Floats:
        """The conductances where each cell conducts in the share `saturation` of its thickness.

        This is MODFLOW's standard formulation.
        """
        aquifer, links = self._aquifer, self._links
        lasting = (
            np.ones(len(self._mesh)) if aquifer.lasting_saturation is None else aquifer.lasting_saturation
        )
        first, second = saturation[:, links.first], saturation[:, links.second]
        wet = (first > 0) & (second > 0)
        upper = lasting[links.first] * (1 if aquifer.variable_vertical == "no" else first)
        lower = lasting[links.second] * (second if aquifer.variable_vertical == "both" else 1)
        vertical = 1 / (resistances[0] * upper + resistances[1] * lower)
        heights = (
            self._heights(first * lasting[links.first], links.first),
            self._heights(second * lasting[links.second], links.second),
        )
        conductance = np.where(links.vertical, vertical, self._horizontal(resistances, heights))
        conductance = np.where(wet & np.isfinite(conductance), conductance, 0)
        return (
            self._behind_barriers(conductance, saturation, aquifer.barriers)
            if aquifer.barriers
            else conductance
        )

    def _heights(self, share: Floats, cells: Indices) -> Floats:
        """Of the water on one side of each face."""
        mesh, links = self._mesh, self._links
        height = share * mesh.thickness[cells]
        if not links.staggered.any():
            return height
        top = np.minimum(
            mesh.bottom[cells] + height, np.minimum(mesh.top[links.first], mesh.top[links.second])
        )
        overlap = np.maximum(top - np.maximum(mesh.bottom[links.first], mesh.bottom[links.second]), 0)
        return np.where(links.staggered, overlap, height)

    def _horizontal(self, resistances: Halves, heights: Halves) -> Floats:
        links, thickness, averaging = self._links, self._mesh.thickness, self._aquifer.averaging
        # Of a half cell one unit high.
        first, second = resistances[0] * thickness[links.first], resistances[1] * thickness[links.second]
        if averaging == "harmonic":
            return 1 / (first / heights[0] + second / heights[1])
        if averaging == "amt-hmk":
            return (heights[0] + heights[1]) / 2 / (first + second)
        first, second, length = (
            links.first_length / first,
            links.second_length / second,
            links.first_length + links.second_length,
        )
        if averaging == "logarithmic":
            return _logarithmic_mean(first * heights[0], second * heights[1]) / length
        return _logarithmic_mean(first, second) * (heights[0] + heights[1]) / 2 / length

    def _behind_barriers(self, conductance: Floats, saturation: Floats, barriers: Barriers) -> Floats:
        mesh, links = self._mesh, self._links.pick(barriers.connections)
        ends = np.array([links.first, links.second])
        tops = mesh.bottom[ends] + saturation[:, ends] * mesh.thickness[ends]
        overlap = np.maximum(tops.min(axis=1) - mesh.bottom[ends].max(axis=0), 0)
        height = np.where(links.staggered, overlap, (tops - mesh.bottom[ends]).mean(axis=1))
        own = np.where(barriers.leakance > 0, 1 / (barriers.leakance * links.width * height), 0)
        resistance = 1 / conductance
        np.multiply.at(
            resistance.T,
            barriers.connections,
            np.where(barriers.leakance > 0, 1, 1 / abs(barriers.leakance))[:, None],
        )
        np.add.at(resistance.T, barriers.connections, own.T)
        return 1 / resistance


def _logarithmic_mean(a: Floats, b: Floats) -> Floats:
    """MODFLOW takes the arithmetic one within half a per cent."""
    return np.where(abs(b / a - 1) < 0.005, (a + b) / 2, (b - a) / np.log(b / a))
