"""A pairwise matrix of tiny cases: every two choices of two features meet in some row that runs.

Run under mpirun with the folders of some rows, it does each in the way that its row asks.
"""

import json
import random
import sys
from itertools import combinations, product
from pathlib import Path

import grids
from gwda_hpc.case.case import load_case
from gwda_hpc.errors import StoppedError
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.workflows.cycle import cycle
from gwda_hpc.workflows.forecast import forecast
from gwda_hpc.workflows.run import run
from support import axis

FEATURES = {
    "method": ("enkf", "etkf", "letkf", "esmda", "ssc", "none"),
    "grid": ("own", *grids.KINDS),
    "flow": ("confined", "water-table", "variably-saturated"),
    "localization": ("none", "distance", "correlation", "auto"),
    "errors": ("independent", "lasting", "weighted", "datum"),
    "normal_score": (False, True),
    "bounds": (False, True),
    "lost": ("none", "replace", "drop"),
    "rivals": (False, True),
    "ranks": (1, 2, 3),
    "stops": (False, True),
    "nights": (False, True),
}
PLAINEST = {feature: choices[0] for feature, choices in FEATURES.items()}
# Pairs that are refused, with what the message must name.
REFUSED = [
    ({"method": "letkf", "localization": "none"}, "localization"),
    ({"method": "ssc", "flow": "water-table"}, "self-calibration needs confined flow"),
    ({"method": "ssc", "flow": "variably-saturated"}, "self-calibration needs confined flow"),
    ({"method": "ssc", "errors": "lasting"}, "self-calibration takes no offset_error"),
    ({"method": "ssc", "bounds": True}, "without bounds"),
    ({"grid": "disu without vertices", "localization": "distance"}, "assimilation.localization"),
    *(({"grid": kind, "flow": "variably-saturated"}, "aquifer.type") for kind in grids.KINDS),
    *(({"method": method, "nights": True}, "assimilation.method") for method in ("esmda", "ssc", "none")),
    ({"rivals": True, "nights": True}, r"\[\[models\]\]"),
]
STEPS, NIGHTS, BOUNDS = 4, (1, 3, 4), [3.5, 8.0]
CELLS = {"A": (1, 2, 3), "B": (2, 3, 5), "C": (2, 2, 4)}
FALLS = {"A": 0.08, "B": 0.2, "C": 0.5}
ERRORS = {
    "lasting": {"offset_error": 0.1, "correlated_error": 0.1, "correlation_time": 2},
    "weighted": {"groups": [{"name": "near", "sites": ["C"], "weight": 0.3}]},
}
PLAN = {"wells.0.rate": -20}
LATER = [f"time.start={STEPS}", f"time.end={STEPS + 2}", "observations.heads=[]"]


def pairs_of(row):
    return set(combinations(row.items(), 2))


def is_refused(row):
    return any(pair.items() <= row.items() for pair, _ in REFUSED)


def matrix(seed=0):
    """Greedily, each time the best of some random rows that hold a pair which none has held yet."""
    chance, rows = random.Random(seed), []
    possible = [
        row
        for values in product(*FEATURES.values())
        if not is_refused(row := dict(zip(FEATURES, values, strict=True)))
    ]
    chance.shuffle(possible)
    missing = {
        (first, second)
        for one, other in combinations(FEATURES, 2)
        for first, second in product(product([one], FEATURES[one]), product([other], FEATURES[other]))
        if not is_refused(dict([first, second]))
    }
    while missing:
        wanted = dict(min(missing, key=repr))
        fitting = [row for row in possible if wanted.items() <= row.items()]
        rows.append(max(fitting[:300], key=lambda row: len(pairs_of(row) & missing)))
        missing -= pairs_of(rows[-1])
    return rows


def label(row):
    words = (
        name if value is True else f"{name}={value}" for name, value in row.items() if value != PLAINEST[name]
    )
    return " ".join(words)


def case_of(row, project):
    """Write the row's data, and return its case. Its pump draws most on the first day."""
    kind, is_confined = row["grid"], row["flow"] == "confined"
    if kind == "own":
        case = {
            "grid": {"x": axis(0, 500, 100), "y": axis(0, 400, 100), "top": 30, "bottom": [20, 10]},
            "aquifer": {"specific_storage": 1e-4, "initial_head": 28}
            | ({} if is_confined else {"type": row["flow"], "specific_yield": 0.1}),
            "fixed_heads": {"edge": "west", "layers": [1], "head": 28},
        }
    else:
        case = grids.simulation(project.folder / "model", kind, newton=not is_confined, well=False)
    if row["flow"] == "variably-saturated":
        case["aquifer"] = case.get("aquifer", {}) | {
            "type": row["flow"],
            "van_genuchten": {"alpha": 0.8, "n": 1.8},
        }

    def point(layer, line, column):
        own = {"x": 100 * column - 50, "y": 450 - 100 * line, "layer": layer}
        return own if kind == "own" else grids.point(kind, layer, line, column)

    lines = [
        f"{time},{name},{28 - fall / time + 9 * (name == 'A' and row['errors'] == 'datum'):.3f}"
        for time in range(1, STEPS + 1)
        for name, fall in FALLS.items()
    ]
    prior = {"transform": "ln", "mean": 1.6, "variance": 0.2} | ({"bounds": BOUNDS} if row["bounds"] else {})
    field = (
        {"zones": "layers"}
        if kind == "disu without vertices"
        else {"covariance": {"model": "exponential", "length": 200}}
    )
    settings = {"method": row["method"], "normal_score": row["normal_score"]}
    settings |= {"localization": 450 if row["localization"] == "distance" else row["localization"]}
    settings |= {
        "esmda": {} if row["localization"] == "auto" else {"iterations": 2},
        "ssc": {"iterations": 2, "ssc": {"iterations_per_move": 2, "master_blocks": 6}},
    }.get(row["method"], {})
    case |= {
        "time": {"end": STEPS, "step": 1},
        "wells": [
            {"name": "pump", **point(2, 2, 4), "rate": project.file("pump.csv", "time,rate\n0,-300\n1,-60\n")}
        ],
        "parameters": {"conductivity": prior | field},
        "observations": {
            "sites": [{"name": name, **point(*cell)} for name, cell in CELLS.items()],
            "heads": project.file("heads.csv", "\n".join(["time,site,head", *lines])),
            "error": 0.2,
        }
        | ERRORS.get(row["errors"], {}),
        "assimilation": settings,
        "ensemble": {"members": 10, "min_members": 3}
        | ({"on_failure": "drop"} if row["lost"] == "drop" else {}),
        "solver": {"head_tolerance": 1e-10, "halvings": 0},
        "forecast": {
            "forcing": {"wells.pump.rate": -60},
            "thresholds": [{"name": "low", "site": "C", "below": 27.8}],
            "plans": [{"name": "less", "set": PLAN}],
        },
        "operation": {"forecast_days": 2},
    }
    if row["rivals"]:
        case["models"] = [{"name": "usual"}, {"name": "open", "set": {"parameters.conductivity.mean": 1.7}}]
        case["averaging"] = {"weights": "likelihood" if row["method"] == "ssc" else "evidence"}
    return case


def perform(folder, comm):
    """Run the case in `folder` as its row asks: on these ranks, with a stop after every round, and as nights too."""
    row, path = json.loads((folder / "row.json").read_text()), folder / "case.toml"
    keys, stops = ["checkpoint.time_limit=1e-9"] * row["stops"], 0

    def to_the_end(work):
        nonlocal stops
        while stops < 100:
            try:
                return work()
            except StoppedError as stop:
                assert stop.cause == "time limit", stop
            stops += 1
        raise AssertionError("it never ends")

    def command(workflow, name, more, *source):
        case = load_case(path, [*keys, *more])
        to_the_end(lambda: workflow(case, *source, Destination(folder / name, resume=True), comm, Reporter()))

    command(run, "run", [])
    command(forecast, "forecast", LATER, folder / "run")
    for until in NIGHTS if row["nights"] else ():
        to_the_end(lambda until=until: cycle(path, keys, folder / "live", str(until), None, comm, Reporter()))
    comm.on_root(lambda: (folder / "stops").write_text(str(stops)))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        perform(Path(name), Communicator.world())
