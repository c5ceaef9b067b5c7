"""The outline of the part of a grid in which a value is above a level."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.report.plan import Plan

# As in GeoJSON: polygons of rings of points. The first ring is the outer one, and runs anticlockwise.
Zone = list[list[list[list[float]]]]
CRACK = 0.01  # of the smallest cell's width: a narrower gap between cells comes from rounded vertices


def zones_above(plan: Plan, values: Floats, levels: Sequence[float]) -> list[Zone]:
    """For each level, the zone in which `values`, between 0 and 1, are above it.

    On rows and columns, its outline is a contour between the cells' centres. On polygons, it follows their sides.
    """
    return (_contoured if values.ndim == 2 else _merged)(plan, values, levels)


def _contoured(plan: Plan, values: Floats, levels: Sequence[float]) -> list[Zone]:
    from contourpy import contour_generator

    x, y = plan.padded_centres()
    # With rows from the south, outer rings run anticlockwise.
    contours: Any = contour_generator(
        x[::-1], y[::-1], np.pad(values, 1, "edge")[::-1], fill_type="OuterOffset"
    )
    return [
        [
            [points[start:end].tolist() for start, end in pairwise(offsets)]
            for points, offsets in zip(*contours.filled(level, 2.0), strict=True)
        ]
        for level in levels
    ]


def _merged(plan: Plan, values: Floats, levels: Sequence[float]) -> list[Zone]:
    import shapely

    outlines, zones = plan.outlines(), dict[float, Zone]()
    zone, above, width = shapely.Polygon(), np.inf, np.inf
    for level in sorted(levels, reverse=True):  # each zone is the one before, and more
        if len(added := outlines[(level < values) & (values <= above)]):
            # A buffer of nothing mends a ring that touches itself.
            cells = shapely.polygons(np.unique(added, axis=0))
            broken = ~shapely.is_valid(cells)
            cells[broken] = shapely.buffer(cells[broken], 0)
            zone = shapely.union(zone, shapely.union_all(cells))
            width = min(width, np.sqrt(shapely.area(cells).min()))
        zones[level], above = [] if zone.is_empty else _rings(zone, CRACK * width), level
    return [zones[level] for level in levels]


def _rings(zone: Any, crack: float) -> Zone:
    """The rings of a Shapely geometry, once its cracks are closed."""
    import shapely
    from shapely.geometry.polygon import orient

    closed = zone.buffer(crack, join_style="mitre").buffer(-crack, join_style="mitre")
    return [
        [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(orient(polygon))]
        for polygon in shapely.get_parts(closed)
    ]
