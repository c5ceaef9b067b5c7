"""Writes an invented catchment of the size that consultants model, as a MODFLOW 6 simulation with a twin case.

Five layers under hills, a branching river, drains, evapotranspiration and wells in two layers; one steady
period, then monthly ones. The grid is of squares, or of Voronoi cells refined towards the rivers and wells.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from flopy import mf6
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates
from scipy.spatial import Delaunay, KDTree, Voronoi

from gwda_hpc.arrays import Floats, Indices, Mask

KINDS, GRIDS = ("confined", "newton", "streams"), ("dis", "disv", "disu")
SIDE, MONTHS, SEED = 200, 24, 1
EXTENT = 20_000.0
DEPTHS, CONDUCTIVITIES = (12, 30, 40, 75, 130), (12, 20, 0.05, 15, 3)
LAYERS, AQUITARD, PUMPED = len(DEPTHS), 2, (1, 3)
# Rows and columns as shares of the side. A tributary joins at a share of the main river's length.
MAIN_RIVER = [(0.08, 0.5), (0.35, 0.44), (0.65, 0.55), (0.99, 0.5)]
TRIBUTARIES = {0.3: (0.2, 0.2), 0.5: (0.35, 0.87), 0.7: (0.55, 0.1), 0.85: (0.72, 0.85)}
CASE = """title = "An invented catchment, {kind}"

[modflow]
simulation = "mfsim.nam"

[parameters.conductivity]
multiplier = true
transform = "log10"
mean = 0
variance = 0.09
covariance = {{ model = "exponential", length = 2000 }}

[parameters.recharge]
multiplier = true
transform = "log10"
mean = 0
variance = 0.01

[observations]
sites = "sites.csv"
error = 0.05

[twin]
seed = {seed}

[ensemble]
members = 96
"""


@dataclass(frozen=True)
class Reaches:
    """The stretches of river, one to a cell."""

    cell: Indices
    downstream: Indices  # the next reach, or itself at the outlet
    bed: Floats
    length: float


@dataclass(frozen=True)
class Catchment:
    """The catchment on one grid. The last axis of an array, and a cell's number, run over a layer."""

    centres: Floats  # (cells, 2)
    area: Floats
    top: Floats
    bottom: Floats
    idomain: Indices
    conductivity: Floats
    start: Floats
    to_river: Floats
    reaches: Reaches
    wells: Indices
    rates: Floats  # (periods, wells)
    season: Floats  # each period's share of the mean recharge
    sites: Indices
    polygons: Voronoi | None = None  # its first points are the centres; None for squares

    @property
    def side(self) -> int:
        return round(len(self.top) ** 0.5)


def smooth_field(random: np.random.Generator, side: int, length: float, deviation: float) -> Floats:
    values = gaussian_filter(random.standard_normal((side, side)), length / (EXTENT / side), mode="wrap")
    return (deviation * (values - values.mean()) / values.std()).ravel()


def inside(rows: Floats, columns: Floats, side: int) -> Mask:
    """Whether places lie within the water divide."""
    return abs(2 * (rows / (side - 1)) - 1) ** 3 + abs(2 * (columns / (side - 1)) - 1) ** 3 < 1


def walk(random: np.random.Generator, side: int, corners: list[tuple[float, float]]) -> list[int]:
    """The squares along a line, each beside the one before."""
    (row, column), *rest = [(round(r * (side - 1)), round(c * (side - 1))) for r, c in corners]
    cells = [row * side + column]
    for to_row, to_column in rest:
        while (row, column) != (to_row, to_column):
            down, across = to_row - row, to_column - column
            if random.random() * (abs(down) + abs(across)) < abs(down):
                row += int(np.sign(down))
            else:
                column += int(np.sign(across))
            cells.append(row * side + column)
    return cells


def rivers(random: np.random.Generator, side: int) -> Reaches:
    main, width = walk(random, side, MAIN_RIVER), EXTENT / side
    cells, downstream = main.copy(), [*range(1, len(main)), len(main) - 1]
    bed = [22 + 30 * (1 - i / len(main)) for i in range(len(main))]
    for share, source in TRIBUTARIES.items():
        mouth = int(share * len(main))
        row, column = divmod(main[mouth], side)
        course = walk(random, side, [source, (row / (side - 1), column / (side - 1))])
        course = course[: np.isin(course, main).argmax()]
        downstream += [*range(len(cells) + 1, len(cells) + len(course)), mouth]
        bed += [bed[mouth] + 0.002 * width * (len(course) - i) for i in range(len(course))]
        cells += course
    return Reaches(np.array(cells), np.array(downstream), np.array(bed), width)


def on_squares(random: np.random.Generator, side: int, months: int) -> Catchment:
    """Invents the catchment."""
    width, reaches = EXTENT / side, rivers(random, side)
    rows, columns = np.divmod(np.arange(side**2), side)
    river, level = np.zeros(side**2, bool), np.zeros(side**2)
    river[reaches.cell], level[reaches.cell] = True, reaches.bed
    active = inside(rows, columns, side) | river
    to_river, nearest = distance_transform_edt(~river.reshape(side, side), width, return_indices=True)
    valley = gaussian_filter(level.reshape(side, side)[tuple(nearest)], 500 / width).ravel()
    to_river = to_river.ravel()
    hills = np.minimum(to_river / 2500, 1) * (22 + smooth_field(random, side, 900, 5))
    bottom = [valley - depth + smooth_field(random, side, 1500, 1) for depth in DEPTHS]
    conductivity = [mean * 10 ** smooth_field(random, side, 600, 0.35) for mean in CONDUCTIVITIES]
    season = np.r_[1, 1 + 0.9 * np.cos(np.arange(months) * np.pi / 6)]
    inland = np.flatnonzero(active & (to_river > 300))
    wells = random.choice(inland, 30, replace=False)
    return Catchment(
        centres=np.c_[(columns + 0.5) * width, EXTENT - (rows + 0.5) * width],
        area=np.full(side**2, width**2),
        top=np.where(river, level + 2, valley + 3 + hills).round(2),
        bottom=np.round(bottom, 2),
        idomain=np.tile(active.astype(int), (LAYERS, 1)),
        conductivity=np.round(conductivity, 4),
        start=(valley + 3).round(2),
        to_river=to_river,
        reaches=reaches,
        wells=wells,
        rates=-random.uniform(300, 2000, len(wells)) * (2 - season[:, None]),
        season=season,
        sites=random.choice(inland, 100, replace=False),
    )


def refine(points: Floats, width: float) -> Floats:
    """Adds points by Delaunay refinement, so that they lie further apart with distance from the given ones.

    The given points come first and the others in the order of their insertion, as Triangle leaves them.
    """
    features, low, high = KDTree(points), -4 * width, EXTENT + 4 * width
    frame = np.linspace(low, high, round(EXTENT / width / 2))
    edges = [(along, end) for along in frame for end in (low, high)]
    points = np.vstack([points, edges, np.fliplr(edges[2:-2])])
    while True:
        corners = points[Delaunay(points).simplices]
        sides = corners[:, 1:] - corners[:, :1]
        sound = abs(np.linalg.det(sides)) > 1e-6 * width**2
        offset = np.linalg.solve(2 * sides[sound], (sides[sound] ** 2).sum(axis=2, keepdims=True))[..., 0]
        centres, radius = corners[sound, 0] + offset, np.hypot(*offset.T)
        spacing = np.minimum(0.4 * width + 0.08 * features.query(centres)[0], 1.3 * width)
        wanted = (radius > spacing) & (abs(centres - EXTENT / 2) < EXTENT / 2 + 3 * width).all(axis=1)
        if not wanted.any():
            return points
        centres, radius = centres[wanted], radius[wanted]
        # A new point spoils every triangle whose circle holds it, so the largest circles go first.
        chosen, near = np.zeros(len(centres), bool), KDTree(centres).query_ball_point(centres, radius)
        for each in np.argsort(-radius, kind="stable"):
            chosen[each] = not chosen[near[each]].any()
        points = np.vstack([points, centres[chosen]])


def rings(polygons: Voronoi, count: int) -> list[Indices]:
    """The vertices of the first cells, clockwise."""
    found = []
    for centre, region in zip(polygons.points[:count], polygons.point_region, strict=False):
        ring = np.array(polygons.regions[region])
        x, y = (polygons.vertices[ring] - centre).T
        found.append(ring[np.argsort(-np.arctan2(y, x))])
    return found


def faces(polygons: Voronoi) -> tuple[Indices, Floats, Floats]:
    """The pairs of cells that touch, the step from the first one's centre to the other's, and the face's width."""
    pairs, ends = polygons.ridge_points, polygons.vertices[np.array(polygons.ridge_vertices)]
    step = polygons.points[pairs[:, 1]] - polygons.points[pairs[:, 0]]
    return pairs, step, np.hypot(*(ends[:, 1] - ends[:, 0]).T)


def on_polygons(random: np.random.Generator, squares: Catchment) -> Catchment:
    """The same catchment on Voronoi cells, with windows where the aquitard pinches out."""
    side, width, coarse = squares.side, squares.reaches.length, squares.reaches

    def halved(values: Floats) -> Floats:
        return np.concatenate([values, ((values + values[coarse.downstream]) / 2)[flowing]])

    def places(points: Floats) -> tuple[Floats, Floats]:
        return (EXTENT - points[:, 1]) / width - 0.5, points[:, 0] / width - 0.5

    def sample(values: Floats) -> Floats:
        layers = values.reshape(-1, side, side)
        return np.squeeze(
            [map_coordinates(each, places(centres), order=1, mode="nearest") for each in layers]
        )

    flowing = coarse.downstream != np.arange(len(coarse.cell))
    course, bed = halved(squares.centres[coarse.cell]), halved(coarse.bed)
    course += random.uniform(-0.1, 0.1, course.shape) * width
    features = np.vstack([course, squares.centres[squares.wells]])
    points = refine(features, width)
    active = inside(*places(points), side)
    active[: len(features)] = True
    centres = points[active]
    polygons = Voronoi(np.vstack([centres, points[~active]]))
    pairs, step, face = faces(polygons)

    top, bottom = sample(squares.top), sample(squares.bottom)
    top[: len(bed)] = bed + 2
    taper = np.clip(1.2 - sample(smooth_field(random, side, 900, 1)), 0, 1)
    thickness = taper * (bottom[AQUITARD - 1] - bottom[AQUITARD])
    idomain = np.ones(bottom.shape, int)
    idomain[AQUITARD, thickness < 1] = -1
    bottom[AQUITARD] = bottom[AQUITARD - 1] - thickness * (thickness >= 1)
    return Catchment(
        centres=centres,
        area=np.bincount(pairs.ravel(), np.repeat(face * np.hypot(*step.T) / 4, 2))[: len(centres)],
        top=top.round(2),
        bottom=bottom.round(2),
        idomain=idomain,
        conductivity=sample(squares.conductivity).round(4),
        start=sample(squares.start).round(2),
        to_river=KDTree(course).query(centres)[0],
        reaches=Reaches(np.arange(len(bed)), np.arange(len(bed)), bed, width / 2),
        wells=np.arange(len(bed), len(features)),
        rates=squares.rates,
        season=squares.season,
        sites=KDTree(centres).query(squares.centres[squares.sites])[1],
        polygons=polygons,
    )


def plan(catchment: Catchment, cells: Indices) -> dict[str, Any]:
    """The vertices, and the polygon of each of the cells, as DISV and DISU take them."""
    corners = rings(catchment.polygons, len(catchment.top))
    used = np.unique(np.concatenate(corners))
    corners = [np.searchsorted(used, ring).tolist() for ring in corners]
    centres = catchment.centres.tolist()
    return {
        "nvert": len(used),
        "vertices": [[n, *point] for n, point in enumerate(catchment.polygons.vertices[used].tolist())],
        "cell2d": [[n, *centres[cell], len(corners[cell]), *corners[cell]] for n, cell in enumerate(cells)],
    }


def connections(catchment: Catchment, node: Indices) -> dict[str, Any]:
    """The connections between nodes, as DISU takes them."""
    pairs, step, face = faces(catchment.polygons)
    within, present = (pairs < len(catchment.top)).all(axis=1), catchment.idomain > 0
    pairs, step, face = pairs[within], step[within], face[within]
    layer, pair = np.nonzero(present[:, pairs].all(axis=2))
    half, angle = np.hypot(*step[pair].T) / 2, np.degrees(np.arctan2(step[pair, 1], step[pair, 0]))
    cell, depth = np.nonzero(present.T)
    stacked = cell[1:] == cell[:-1]
    upper, lower = (depth[:-1][stacked], cell[1:][stacked]), (depth[1:][stacked], cell[1:][stacked])
    thickness, area = -np.diff([catchment.top, *catchment.bottom], axis=0), catchment.area[upper[1]]
    first, second = node[layer, pairs[pair, 0]], node[layer, pairs[pair, 1]]
    nodes = node[present]
    row = np.r_[nodes, first, second, node[upper], node[lower]]
    column = np.r_[nodes, second, first, node[lower], node[upper]]
    order, own = np.lexsort((column, row != column, row)), 0 * nodes
    return {
        "nodes": len(nodes),
        "nja": len(row),
        "iac": np.bincount(row),
        "ja": column[order],
        "ihc": np.r_[own, np.ones(2 * len(pair), int), np.zeros(2 * len(area), int)][order],
        "cl12": np.r_[own, half, half, thickness[upper] / 2, thickness[lower] / 2][order],
        "hwva": np.r_[own, face[pair], face[pair], area, area][order],
        "angldegx": np.r_[own, angle % 360, angle + 180, 0 * area, 0 * area][order],
    }


class Discretization:
    """Puts a catchment's arrays and cells in the form that DIS, DISV or DISU needs."""

    def __init__(self, catchment: Catchment, grid: str) -> None:
        self.catchment, self.grid, self.present = catchment, grid, catchment.idomain > 0
        self.node = self.present.cumsum().reshape(self.present.shape) - 1

    def surface(self, values: Floats) -> Floats:
        side = self.catchment.side
        return values.reshape(*values.shape[:-1], side, side) if self.grid == "dis" else values

    def array(self, values: Floats) -> Floats:
        values = np.broadcast_to(values, self.present.shape)
        return values[self.present] if self.grid == "disu" else self.surface(values)

    def by_layer(self, values: list[float]) -> Any:
        return self.array(np.array(values)[:, None]) if self.grid == "disu" else values

    def address(self, layer: int, cell: int) -> tuple[int, ...]:
        if self.grid == "disu":
            return (int(self.node[layer, cell]),)
        return (layer, *divmod(int(cell), self.catchment.side)) if self.grid == "dis" else (layer, int(cell))

    def write(self, model: mf6.ModflowGwf) -> None:
        catchment, side, cells = self.catchment, self.catchment.side, len(self.catchment.top)
        if self.grid == "disu":
            mf6.ModflowGwfdisu(
                model,
                length_units="meters",
                top=self.array(np.array([catchment.top, *catchment.bottom[:-1]])),
                bot=self.array(catchment.bottom),
                area=self.array(catchment.area),
                **connections(catchment, self.node),
                **plan(catchment, self.array(np.arange(cells))),
            )
            return
        layers = {
            "length_units": "meters",
            "nlay": LAYERS,
            "top": self.surface(catchment.top),
            "botm": self.array(catchment.bottom),
            "idomain": self.array(catchment.idomain),
        }
        if self.grid == "dis":
            mf6.ModflowGwfdis(model, nrow=side, ncol=side, delr=EXTENT / side, delc=EXTENT / side, **layers)
        else:
            mf6.ModflowGwfdisv(model, ncpl=cells, **layers, **plan(catchment, np.arange(cells)))


def write_aquifer(model: mf6.ModflowGwf, cells: Discretization, confined: bool) -> None:
    convertible = cells.by_layer([0] * LAYERS if confined else [1, 1, 0, 0, 0])
    conductivity = cells.array(cells.catchment.conductivity)
    mf6.ModflowGwfnpf(model, icelltype=convertible, k=conductivity, k33=0.1, k33overk=True)
    mf6.ModflowGwfic(model, strt=cells.array(cells.catchment.start))
    mf6.ModflowGwfsto(
        model,
        iconvert=convertible,
        ss=cells.by_layer([0.005 if confined else 1e-5] + [1e-5] * (LAYERS - 1)),
        sy=0.15,
        steady_state={0: True},
        transient={1: True},
    )


def write_streams_and_wells(model: mf6.ModflowGwf, cells: Discretization) -> None:
    """Routes the rivers with SFR, and gives each well a level of its own with MAW."""
    catchment, reaches = cells.catchment, cells.catchment.reaches
    below = [[-to] * (to != reach) for reach, to in enumerate(reaches.downstream.tolist())]
    links = [
        [*(other for other, to in enumerate(below) if to == [-reach] and reach), *own]
        for reach, own in enumerate(below)
    ]
    mf6.ModflowGwfsfr(
        model,
        pname="streams",
        time_conversion=86400,
        nreaches=len(links),
        packagedata=[
            (
                reach,
                cells.address(0, cell),
                reaches.length,
                8,
                0.002,
                bed,
                1,
                0.5,
                0.035,
                len(links[reach]),
                1,
                0,
            )
            for reach, (cell, bed) in enumerate(zip(reaches.cell, reaches.bed, strict=True))
        ],
        connectiondata=[[reach, *own] for reach, own in enumerate(links)],
        perioddata={period: [(0, "inflow", 20_000 * share)] for period, share in enumerate(catchment.season)},
    )
    wells = list(enumerate(catchment.wells))
    mf6.ModflowGwfmaw(
        model,
        pname="wells",
        nmawwells=len(wells),
        packagedata=[
            (well, 0.3, catchment.bottom[-1, cell], catchment.start[cell] - 3, "thiem", len(PUMPED))
            for well, cell in wells
        ],
        connectiondata=[
            (well, screen, cells.address(layer, cell), 0, 0, 0, 0)
            for well, cell in wells
            for screen, layer in enumerate(PUMPED)
        ],
        perioddata={
            period: [(well, "rate", rate) for well, rate in enumerate(row)]
            for period, row in enumerate(catchment.rates)
        },
    )


def write_rivers_and_wells(model: mf6.ModflowGwf, cells: Discretization, confined: bool) -> None:
    catchment, reaches = cells.catchment, cells.catchment.reaches
    screens = [cells.address(layer, cell) for cell in catchment.wells for layer in PUMPED]
    pumping = np.repeat(catchment.rates / len(PUMPED), len(PUMPED), axis=1)
    rows = {period: list(zip(screens, rates, strict=True)) for period, rates in enumerate(pumping)}
    mf6.ModflowGwfwel(model, stress_period_data=rows)
    conductance = 0.5 * 8 * reaches.length  # a leakance of 0.5 a day, 8 m wide
    river = [
        (cells.address(0, cell), bed + 0.4, conductance, bed - 1)
        for cell, bed in zip(reaches.cell, reaches.bed, strict=True)
    ]
    if confined:
        mf6.ModflowGwfghb(model, stress_period_data=[reach[:-1] for reach in river])
    else:
        mf6.ModflowGwfriv(model, stress_period_data=river)


def write_stresses(model: mf6.ModflowGwf, cells: Discretization, kind: str) -> None:
    catchment, listed = cells.catchment, cells.grid == "disu"
    recharge = dict(enumerate(4e-4 * catchment.season))
    if listed:  # DISU takes no arrays here
        land = [(cells.address(0, cell), top) for cell, top in enumerate(catchment.top)]
        rows = {period: [(cell, rate) for cell, _ in land] for period, rate in recharge.items()}
        mf6.ModflowGwfrch(model, stress_period_data=rows)
    else:
        mf6.ModflowGwfrcha(model, recharge=recharge)
    if kind == "streams":
        write_streams_and_wells(model, cells)
    else:
        write_rivers_and_wells(model, cells, kind == "confined")
    if kind == "confined":
        return
    low = np.flatnonzero(cells.present[0] & (catchment.to_river > 0) & (catchment.to_river < 700))
    drains = [(cells.address(0, cell), catchment.top[cell] - 1, catchment.area[cell] / 100) for cell in low]
    mf6.ModflowGwfdrn(model, stress_period_data=drains)
    evaporation = dict(enumerate(1e-3 * (2 - catchment.season)))
    if listed:
        rows = {period: [(*cell, rate, 3) for cell in land] for period, rate in evaporation.items()}
        mf6.ModflowGwfevt(model, nseg=1, stress_period_data=rows)
    else:
        mf6.ModflowGwfevta(model, surface=cells.surface(catchment.top), depth=3, rate=evaporation)


def write_simulation(folder: Path, cells: Discretization, kind: str) -> None:
    """Writes MODFLOW's files, with the solver settings that a practitioner would use: a closure of 1 mm."""
    months, confined = len(cells.catchment.season) - 1, kind == "confined"
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6.ModflowTdis(
        simulation, time_units="days", nper=months + 1, perioddata=[(1, 1, 1)] + [(30, 1, 1)] * months
    )
    mf6.ModflowIms(
        simulation,
        complexity="simple" if confined else "moderate",
        linear_acceleration="cg" if confined else "bicgstab",
        outer_dvclose=1e-3,
        inner_dvclose=1e-4,
        rcloserecord=0.1,
        outer_maximum=300,
        inner_maximum=300,
        relaxation_factor=0.97 if confined else None,
    )
    model = mf6.ModflowGwf(simulation, "model", newtonoptions=None if confined else "NEWTON UNDER_RELAXATION")
    cells.write(model)
    write_aquifer(model, cells, confined)
    write_stresses(model, cells, kind)
    mf6.ModflowGwfoc(model, head_filerecord="model.hds", saverecord=[("head", "last")])
    simulation.write_simulation(silent=True)


def write_catchment(
    folder: Path, kind: str, grid: str = "dis", side: int = SIDE, months: int = MONTHS, seed: int = SEED
) -> int:
    """Writes the simulation, its sites and its case file, and returns the number of active cells."""
    random = np.random.default_rng(seed)
    catchment = on_squares(random, side, months)
    if grid != "dis" and kind == "streams":
        raise SystemExit("the streams are routed only on squares; choose --grid dis")
    if grid != "dis":
        catchment = on_polygons(random, catchment)
    write_simulation(folder, Discretization(catchment, grid), kind)
    sites = [
        f"P{n},{x:.1f},{y:.1f},{2 if n % 3 else 4}\n"
        for n, (x, y) in enumerate(catchment.centres[catchment.sites])
    ]
    (folder / "sites.csv").write_text("name,x,y,layer\n" + "".join(sites))
    (folder / "case.toml").write_text(CASE.format(kind=kind, seed=seed))
    return int((catchment.idomain > 0).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--kind", choices=KINDS, default="newton", help="linear; a water table; or that with SFR and MAW"
    )
    parser.add_argument(
        "--grid", choices=GRIDS, default="dis", help="disv and disu have the same Voronoi cells"
    )
    parser.add_argument(
        "--side", type=int, default=SIDE, help="squares along a side; it scales Voronoi cells too"
    )
    parser.add_argument("--months", type=int, default=MONTHS)
    parser.add_argument("--seed", type=int, default=SEED)
    print(f"{write_catchment(**vars(parser.parse_args()))} active cells")


if __name__ == "__main__":
    main()
