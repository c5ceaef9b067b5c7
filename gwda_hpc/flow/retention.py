"""How much water a cell holds at a head, and how well it then conducts."""

from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.aquifer import Aquifer, Properties, Soil
from gwda_hpc.flow.mesh import Mesh

# Nearer to saturation than this alpha x suction, the curves are straight: for n < 2 Mualem's has no slope there.
NEAR_SATURATION = 1e-3

# The Jacobian gives a full or an empty cell this share of its yield, lest it have no storage at all.
LEAST_YIELD = 1e-12

# Under Newton, MODFLOW rounds a cell's saturation off over this share of its thickness, at the bottom and at the top.
ROUNDING = 1e-6


class Wetness(NamedTuple):
    """The water that cells hold and their relative conductance, with the slopes of both by the head."""

    volume: Floats  # up to a constant for each cell
    capacity: Floats  # d volume / d head
    relative: Floats  # conductance, from 0 to 1
    relative_slope: Floats


def wetness(mesh: Mesh, aquifer: Aquifer, properties: Properties, head: Floats) -> Wetness:
    """The cells' stored water and relative conductance at `head`, (members, cells), under the aquifer's law."""
    elastic, pores = properties.specific_storage * mesh.volume, properties.specific_yield * mesh.volume
    if aquifer.soil:
        pressure = head - mesh.centres[:, 2]
        saturation, slope, relative, relative_slope = van_genuchten(aquifer.soil, pressure)
        volume = pores * saturation + elastic * np.maximum(pressure, 0)
        return Wetness(volume, pores * slope + np.where(pressure >= 0, elastic, 0), relative, relative_slope)

    share, slope = saturated_share(aquifer, head - mesh.bottom, mesh.thickness)
    filled = np.where(aquifer.drainable, share, 1)
    compressing = 1.0 * (filled == 1) if aquifer.elastic_when_full else filled
    return Wetness(
        _volume(mesh, aquifer, pores, elastic, head, filled),
        pores * aquifer.drainable * (slope + LEAST_YIELD / mesh.thickness) + elastic * compressing,
        np.where(aquifer.convertible, share, 1),
        slope * aquifer.convertible,
    )


def stored(mesh: Mesh, aquifer: Aquifer, properties: Properties, head: Floats) -> Floats:
    """The `volume` of `wetness` alone, for less work."""
    if aquifer.soil:
        return wetness(mesh, aquifer, properties, head).volume
    filled, cells = np.ones(head.shape), np.flatnonzero(aquifer.drainable)
    filled[:, cells] = saturated_share(aquifer, head[:, cells] - mesh.bottom[cells], mesh.thickness[cells])[0]
    elastic, pores = properties.specific_storage * mesh.volume, properties.specific_yield * mesh.volume
    return _volume(mesh, aquifer, pores, elastic, head, filled)


def _volume(
    mesh: Mesh, aquifer: Aquifer, pores: Floats, elastic: Floats, head: Floats, filled: Floats
) -> Floats:
    if aquifer.elastic_when_full:
        compressed = (filled == 1) * (head - mesh.top)
    else:
        compressed = filled * (head - mesh.bottom - filled * mesh.thickness / 2)
    return pores * filled * aquifer.drainable + elastic * compressed


def saturated_share(aquifer: Aquifer, depth: Floats, thickness: Floats) -> tuple[Floats, Floats]:
    """The share of a cell that water of this depth fills, and its slope. Under Newton its corners are parabolas."""
    share = np.clip(depth / thickness, 0, 1)
    if aquifer.law != "newton":
        return share, ((share > 0) & (share < 1)) / thickness
    nearer = np.minimum(share, 1 - share)
    corner = np.minimum(nearer, ROUNDING)
    rounded = (nearer - corner + corner**2 / (2 * ROUNDING)) / (1 - ROUNDING)
    return np.where(share < 0.5, rounded, 1 - rounded), corner / (ROUNDING * (1 - ROUNDING)) / thickness


def van_genuchten(soil: Soil, pressure: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The effective saturation and Mualem's relative conductivity, each followed by its slope."""
    curves = tuple(np.full_like(pressure, value) for value in (1, 0, 1, 0))
    member, cell = np.nonzero(pressure < 0)
    alpha, n = soil.alpha[cell], soil.n[cell]
    suction = -alpha * pressure[member, cell]
    u, m = np.maximum(suction, NEAR_SATURATION), 1 - 1 / n
    x = np.exp(n * np.log(u))
    root = np.exp(-m / 2 * np.log1p(x))
    saturation = root**2
    connected = 1 - saturation * x / u
    slope = alpha * (n - 1) * saturation * x / (u * (1 + x))
    relative = root * connected**2
    relative_slope = slope * (relative / (2 * saturation) + 2 * root * connected / u)

    near = suction < NEAR_SATURATION
    for index, (value, derivative) in (0, (saturation, slope)), (2, (relative, relative_slope)):
        curves[index][member, cell] = np.where(near, 1 - (1 - value) * suction / u, value)
        curves[index + 1][member, cell] = np.where(near, (1 - value) * alpha / u, derivative)
    return curves[0], curves[1], curves[2], curves[3]


def bends(mesh: Mesh, aquifer: Aquifer) -> tuple[Floats, Floats]:
    """The two heads of each cell at which its curves bend, and at which a Newton update stops.

    One update may not raise a head across the first, nor lower it across the second. Beyond them the curves are flat,
    so the Jacobian there knows nothing of what lies between.
    """
    if soil := aquifer.soil:
        inflection = mesh.centres[:, 2] - (1 - 1 / soil.n) ** (1 / soil.n) / soil.alpha
        return inflection, inflection
    bending, margin = aquifer.convertible | aquifer.drainable, 1e-4 * mesh.thickness
    return np.where(bending, mesh.bottom + margin, -np.inf), np.where(bending, mesh.top - margin, np.inf)
