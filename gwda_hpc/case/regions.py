"""The cells that a boundary's section selects."""

import numpy as np

from gwda_hpc.arrays import Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.mesh import Mesh


def select(region: schema.Region, domain: Domain, default_all: bool = False) -> Indices:
    """The active cells that meet all of a region's conditions. A region without conditions needs `default_all`."""
    if not (default_all or region.given("edge", "box", "mask", "cells", "layers")):
        raise InputError("say where it lies, with 'edge', 'box', 'mask', 'cells' or 'layers'")
    mesh = domain.mesh
    cells = domain.in_layers(region.layers) if region.layers else np.arange(len(mesh))
    if region.edge:
        if len(mesh.shape) < 3:
            raise InputError("'edge' needs rows and columns; use 'box' or 'cells'")
        axis = 1 if region.edge in ("north", "south") else 2
        index = np.unravel_index(mesh.position[cells], mesh.shape)[axis]
        cells = cells[index == (0 if region.edge in ("north", "west") else mesh.shape[axis] - 1)]
    if region.box:
        for span, centres in (
            (region.box.x, mesh.x),
            (region.box.y, mesh.y),
            (region.box.z, mesh.centres[:, 2]),
        ):
            if span:
                if np.isnan(centres).any():
                    raise InputError("this DISU grid has no vertices, so 'box' takes only 'z'; use 'cells'")
                cells = cells[(min(span) <= centres[cells]) & (centres[cells] <= max(span))]
    if region.mask is not None:
        with located("mask"):
            cells = cells[domain.maps.with_gaps(region.mask, mesh.position[cells]) > 0]
    if region.cells is not None:
        cells = np.intersect1d(cells, [_listed(address, mesh) for address in region.cells]).astype(int)
    if not len(cells):
        raise InputError("it selects no active cell")
    return cells


def _listed(address: list[int], mesh: Mesh) -> int:
    place, form = np.array(address) - 1, "[layer, row, column]" if len(mesh.shape) == 3 else "[layer, cell]"
    if len(place) != len(mesh.shape):
        raise InputError(f"cells: write each as {form}, not {address}")
    if mesh.layering and place[1] < mesh.shape[1]:
        # Layer 1 will do for any node, since the grid's arrays have all nodes there.
        if place[0] not in (0, layer := mesh.layering.layer[place[1]]):
            raise InputError(
                f"cells: {address}: cell {address[1]} lies in layer {layer + 1}; "
                "a DISU grid's cells are numbered through all layers"
            )
        place[0] = 0
    if (place >= mesh.shape).any() or mesh.cell_at[tuple(place)] < 0:
        limits = [mesh.layer_count, *mesh.shape[1:]]
        raise InputError(f"cells: {form} = {address} is inactive or beyond {limits}")
    return int(mesh.cell_at[tuple(place)])
