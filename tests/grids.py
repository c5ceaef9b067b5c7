"""One small aquifer as a MODFLOW 6 simulation on every kind of grid. All kinds have the same cells and heads."""

from itertools import product
from typing import NamedTuple

import numpy as np

from modflow_text import block, npf, periods, write

KINDS = ("dis", "disv", "disu", "disu without vertices")
ROWS, COLUMNS, WIDTH, TOP, THICKNESS = 4, 5, 100, 30, 10
ORIGIN, ANGLE = (500_000, 5_400_000), 30
PLACED = block("OPTIONS", f"XORIGIN {ORIGIN[0]}", f"YORIGIN {ORIGIN[1]}", f"ANGROT {ANGLE}")


class Box(NamedTuple):
    """A cell, in the grid's own coordinates."""

    west: float
    east: float
    south: float
    north: float
    bottom: float
    top: float


def box(layer, row, column):
    """The cell at a layer, row and column, each from 1."""
    west, south, bottom = (column - 1) * WIDTH, (ROWS - row) * WIDTH, TOP - layer * THICKNESS
    return Box(west, west + WIDTH, south, south + WIDTH, bottom, bottom + THICKNESS)


def addresses(layers):
    """Each cell's layer, row and column, in the order of their numbers."""
    return list(product(range(1, layers + 1), range(1, ROWS + 1), range(1, COLUMNS + 1)))


def node(layer, row, column):
    return ((layer - 1) * ROWS + row - 1) * COLUMNS + column


def world(x, y):
    """The keys `x` and `y` of a point that is given in the grid's own coordinates."""
    turned = complex(x, y) * np.exp(1j * np.radians(ANGLE))
    return {"x": float(ORIGIN[0] + turned.real), "y": float(ORIGIN[1] + turned.imag)}


def point(kind, layer, row, column):
    """The keys that put a well or a site in the centre of a cell."""
    if kind == "disu without vertices":
        return {"cell": node(layer, row, column)}
    cell = box(layer, row, column)
    return world(cell.west + WIDTH / 2, cell.south + WIDTH / 2) | {"layer": layer}


def uneven():
    """Three layers of different cells, as pairs of a layer and a cell.

    Layer 2 pinches out west of column 3, and crops out in column 5. Layer 1 has a cell that is split in four.
    """
    cells = []
    for layer, row, column in addresses(3):
        whole = box(layer, row, column)
        if (layer, row, column) == (1, 2, 3):
            halves = product((whole.west, whole.west + 50), (whole.south, whole.south + 50))
            cells += [(1, Box(x, x + 50, y, y + 50, whole.bottom, whole.top)) for x, y in halves]
        elif layer == 1 and column < 3:
            cells.append((1, whole._replace(bottom=12)))
        elif layer == 3 and column < 3:
            cells.append((3, whole._replace(top=12)))
        elif (layer, column) not in ((1, 5), (2, 1), (2, 2)):
            cells.append((layer, whole))
    return cells


def array(name, values):
    return f"{name}\nINTERNAL\n{' '.join(map(str, values))}"


def _polygons(boxes):
    """The number of vertices, and the blocks that give them and the cells' outlines."""
    numbers, cells = {}, []
    for number, (west, east, south, north, *_) in enumerate(boxes, 1):
        corners = (west, north), (east, north), (east, south), (west, south)
        ring = " ".join(str(numbers.setdefault(corner, len(numbers) + 1)) for corner in corners)
        cells.append(f"{number} {(west + east) / 2} {(south + north) / 2} 4 {ring}")
    vertices = (f"{number} {x} {y}" for (x, y), number in numbers.items())
    return len(numbers), block("VERTICES", *vertices) + block("CELL2D", *cells)


def _face(own, other, sideways):
    """IHC, CL12, HWVA and ANGLDEGX of the face between two cells, or None if they share none."""
    shared = [min(own[at + 1], other[at + 1]) - max(own[at], other[at]) for at in (0, 2, 4)]
    if min(shared) < 0 or shared.count(0) != 1:
        return None
    axis = shared.index(0)
    half = (own[2 * axis + 1] - own[2 * axis]) / 2
    if axis == 2:
        return 0, half, shared[0] * shared[1], 0
    return sideways, half, shared[1 - axis], 90 * axis + 180 * (other[2 * axis] < own[2 * axis])


def disu(boxes, vertices=True, inactive=(), sideways=1):
    """A DISU file whose cells are connected wherever they touch. `sideways` is the IHC of horizontal connections."""
    counts, entries = [], []
    for number, own in enumerate(boxes, 1):
        faces = [(n, *face) for n, other in enumerate(boxes, 1) if (face := _face(own, other, sideways))]
        counts.append(1 + len(faces))
        entries += [(number, 1, 0, 0, 0), *faces]
    count, outlines = _polygons(boxes)
    cells = {
        "TOP": [each.top for each in boxes],
        "BOT": [each.bottom for each in boxes],
        "AREA": [(each.east - each.west) * (each.north - each.south) for each in boxes],
        "IDOMAIN": [int(number not in inactive) for number in range(1, len(boxes) + 1)],
    }
    links = map(array, ("JA", "IHC", "CL12", "HWVA", "ANGLDEGX"), zip(*entries, strict=True))
    return (
        PLACED
        + block("DIMENSIONS", f"NODES {len(boxes)}", f"NJA {len(entries)}", f"NVERT {count}" * vertices)
        + block("GRIDDATA", *map(array, cells, cells.values()))
        + block("CONNECTIONDATA", array("IAC", counts), *links)
        + outlines * vertices
    )


def _grid(kind, layers, inactive):
    cells = addresses(layers)
    if kind.startswith("disu"):
        return {"disu": disu([box(*each) for each in cells], kind == "disu", [node(*at) for at in inactive])}
    data = ["TOP", f"CONSTANT {TOP}", "BOTM LAYERED"]
    data += [f"CONSTANT {TOP - THICKNESS * layer}" for layer in range(1, layers + 1)]
    active = np.reshape(
        [int(each not in inactive) for each in cells], (-1, COLUMNS if kind == "dis" else ROWS * COLUMNS)
    )
    data += ["IDOMAIN", "INTERNAL", *(" ".join(map(str, row)) for row in active)]
    if kind == "dis":
        sizes = block("DIMENSIONS", f"NLAY {layers}", f"NROW {ROWS}", f"NCOL {COLUMNS}")
        widths = f"DELR\nCONSTANT {WIDTH}\nDELC\nCONSTANT {WIDTH}"
        return {"dis": PLACED + sizes + block("GRIDDATA", widths, *data)}
    count, outlines = _polygons([box(*each) for each in addresses(1)])
    sizes = block("DIMENSIONS", f"NLAY {layers}", f"NCPL {ROWS * COLUMNS}", f"NVERT {count}")
    return {"disv": PLACED + sizes + block("GRIDDATA", *data) + outlines}


def _stress(*rows):
    return block("DIMENSIONS", f"MAXBOUND {len(rows)}") + periods("\n".join(rows))


def _write(folder, newton, **files):
    storage = "ICONVERT", f"CONSTANT {int(newton)}", "SS", "CONSTANT 1e-4", "SY", "CONSTANT 0.1"
    usual = {
        "dis": None,
        "wel": None,
        "npf": npf(kind=int(newton)),
        "ic": block("GRIDDATA", "STRT", "CONSTANT 28"),
        "sto": block("GRIDDATA", *storage) + periods("TRANSIENT"),
    }
    return write(folder, model="NEWTON" * newton, **usual | files)


def simulation(folder, kind, layers=2, newton=False, well=True, inactive=()):
    """Write the simulation into a new folder, and return the keys of a case that lies beside it.

    It has three transient periods of two days. The first column of layer 1 is held at 28, and the well takes 200
    from row 2, column 4 of the lowest layer. `inactive` lists cells by layer, row and column.
    """

    def cell_id(layer, row, column):
        forms = {"dis": f"{layer} {row} {column}", "disv": f"{layer} {node(1, row, column)}"}
        return forms.get(kind, node(layer, row, column))

    return _write(
        folder,
        newton,
        **_grid(kind, layers, inactive),
        chd=_stress(*(f"{cell_id(1, row, 1)} 28" for row in range(1, ROWS + 1))),
        wel=_stress(f"{cell_id(layers, 2, 4)} -200") if well else None,
    )


def simulation_of_boxes(folder, boxes, **options):
    """As `simulation`, on a DISU grid of any cells. The first is held at 28, and the well is in the last."""
    return _write(
        folder, False, disu=disu(boxes, **options), chd=_stress("1 28"), wel=_stress(f"{len(boxes)} -200")
    )
