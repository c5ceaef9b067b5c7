"""The functions of the compiled kernels. lanes.h, graph.h and multigrid.h describe them and their arrays.

Indices are int32, but `fixed` and `cut` int64. The members' values are C-contiguous (items, lanes) of float64.
"""

from typing import Any, NewType

from gwda_hpc.arrays import Floats, Indices

Plan = NewType("Plan", object)

def vector_paths() -> list[str]: ...
def analyse(
    first: Indices, second: Indices, order: Indices, limit: int, path: str, /
) -> tuple[Plan, int, int] | None:
    """Find the structure of the factor. None if L would have more than `limit` entries.

    Returns the plan, with the lengths of a factor and of the space for its fronts.
    """

def unfactored(cells: int, first: Indices, second: Indices, path: str, /) -> Plan: ...
def interleave(plan: Plan, rows: Floats, out: Floats, /) -> None: ...
def separate(plan: Plan, interleaved: Floats, rows: Floats, /) -> None: ...
def within(plan: Plan, head: Floats, low: float, high: float, /) -> bool: ...
def in_series(
    plan: Plan, ends: Indices, halves: Floats, conductivity: Floats, conductance: Floats, /
) -> None: ...
def add_inflow(plan: Plan, conductance: Floats, head: Floats, out: Floats, /) -> None: ...
def begin_step(
    plan: Plan,
    conductance: Floats,
    shared: Floats,
    fixed: Indices,
    values: Floats,
    before: Floats,
    head: Floats,
    rhs: Floats,
    /,
) -> None: ...
def fill_matrix(
    plan: Plan, conductance: Floats, storage: Floats, cut: Indices, coupling: Floats, diagonal: Floats, /
) -> None: ...
def factorize(plan: Plan, coupling: Floats, diagonal: Floats, factor: Floats, /) -> None: ...
def solve(plan: Plan, factor: Floats, rhs: Floats, solution: Floats, /) -> None: ...

# For nonlinear members; see graph.h. An empty array stands for one that is not given.
Graph = NewType("Graph", object)

def connect(plan: Plan, vertical: Indices, /) -> Graph: ...
def balance(
    graph: Graph,
    law: int,
    constants: Floats,
    pores: Floats,
    elastic: Floats,
    link: Floats,
    second_half: Floats,
    before: Floats,
    head: Floats,
    inflow: Floats,
    per_time: float,
    base: Floats,
    rhs: Floats,
    diagonal: Floats,
    upper: Floats,
    lower: Floats,
    /,
) -> bool: ...
def add_ramps(
    graph: Graph,
    cells: Indices,
    table: Floats,
    scale: Floats,
    head: Floats,
    floor: float,
    rhs: Floats,
    diagonal: Floats,
    /,
) -> None: ...
def add_given(graph: Graph, cells: Indices, rate: Floats, scale: Floats, rhs: Floats, /) -> None: ...
def update(
    graph: Graph,
    change: Floats,
    active: Floats,
    guard: Floats,
    reach: float,
    rhs: Floats,
    diagonal: Floats,
    head: Floats,
    largest: Floats,
    /,
) -> None: ...
def extrapolate(graph: Graph, before: Floats, trend: float, guard: Floats, head: Floats, /) -> None: ...
def multiply(
    graph: Graph, upper: Floats, lower: Floats, diagonal: Floats, x: Floats, y: Floats, /
) -> None: ...

# See coupled.h. Here the members are rows, but for `add_wired`. A table may have one row for all of them.
Wires = tuple[int, int, Indices, Indices]  # a `Wiring` of flow/wiring.py

def route(
    network: tuple[Indices, Indices, Indices, Indices, Indices, Floats],
    amount: Floats,
    reaches: Floats,
    head: Floats,
    routed: Floats,
    weights: Floats,
    /,
) -> None: ...
def pump(
    how: tuple[float, bool, bool, bool],
    screen_start: Indices,
    wells: Floats,
    screens: Floats,
    head: Floats,
    before: Floats,
    pumped: Floats,
    passed: Floats,
    /,
) -> None: ...
def add_wired(wiring: Wires, weights: Floats, x: Floats, y: Floats, /) -> None: ...

# See multigrid.h. A level is a `Level` of flow/solvers/hierarchy.py.
Multigrid = NewType("Multigrid", object)

def pair(start: Indices, neighbour: Indices, preference: Floats, group: Indices, /) -> int: ...
def stack(
    plan: Plan, levels: list[Any], order: Indices, source: Indices, symmetric: bool, /
) -> Multigrid: ...
def prepare(multigrid: Multigrid, upper: Floats, lower: Floats, diagonal: Floats, /) -> None: ...
def wire(multigrid: Multigrid, wiring: Wires, weights: Floats, /) -> None: ...
def forget(multigrid: Multigrid, /) -> None:
    """Forget the earlier solutions, so that the next solve takes no first guess from them."""

def precondition(multigrid: Multigrid, x: Floats, y: Floats, /) -> None: ...
def iterate(
    multigrid: Multigrid,
    upper: Floats,
    lower: Floats,
    diagonal: Floats,
    rhs: Floats,
    accuracy: tuple[float, float, float, int],
    pending: Floats,
    cycles: Floats,
    solution: Floats,
    /,
) -> float:
    """Solve the `pending` lanes, and clear that for those that converge. Returns the largest error that is left."""

def capture(
    speed: Floats,
    neighbour: Indices,
    lost: Floats,
    taker_start: Indices,
    taker: Indices,
    taken: Floats,
    limit: Floats,
    captured: Floats,
    /,
) -> None:
    """Track one member's particles, and add their water to `captured`, (wells, limits, cells); see pathlines.h."""

def capture_in_fans(
    start: Indices,
    apex: Floats,
    corner: Floats,
    share: Floats,
    across: Indices,
    opening_start: Indices,
    end: Indices,
    portion: Floats,
    patch: Floats,
    end_cell: Indices,
    order: Indices,
    onward: Floats,
    recharge: Floats,
    pores: Floats,
    lost: Floats,
    taker_start: Indices,
    taker: Indices,
    taken: Floats,
    limit: Floats,
    captured: Floats,
    /,
) -> None:
    """As `capture`, in cells that are polygons; see fan_pathlines.c."""

def overlap(triangles: Floats, first: Indices, second: Indices, moments: Floats, /) -> None:
    """Fill `moments`, (pairs, 3), with the area that each pair of triangles shares, and its moments in x and y."""
