"""Small invented MODFLOW 6 simulations with streams, multi-aquifer wells and ghost nodes.

With mf6 on the PATH, `python tests/coupled_models.py` stores what MODFLOW makes of them.
"""

import tempfile
from pathlib import Path

import numpy as np

from modflow_text import arrays, block, listed, modflow_heads, periods, series, write
from support import axis

ANSWERS = Path(__file__).with_name("coupled_answers.npz")
SHAPE = 3, 6, 8
CONDUCTIVITY = np.exp(np.random.default_rng(0).normal(1.5, 0.5, SHAPE)).round(2)
DAMPING = (
    ("UNDER_RELAXATION SIMPLE", "UNDER_RELAXATION_GAMMA 0.5"),
    ("UNDER_RELAXATION DBD", "UNDER_RELAXATION_THETA 0.7", "UNDER_RELAXATION_KAPPA 0.05"),
)


def observed(file, *lines):
    return block("OPTIONS", "DIGITS 12") + block(f"CONTINUOUS FILEOUT {file}.csv", *lines)


def table(*rows):
    sizes = f"NROW {len(rows)}", f"NCOL {len(rows[0].split())}"
    return block("DIMENSIONS", *sizes) + block("TABLE", *rows)


def aquifer(kind):
    """Three layers of 10 m under a top of 30. The first period is steady."""
    grid = ["DELR", "CONSTANT 100", "DELC", "CONSTANT 80", "TOP", "CONSTANT 30", "BOTM LAYERED"]
    kinds = ["CONSTANT 0"] * 3 if kind == "confined" else ["CONSTANT 1", "CONSTANT 1", "CONSTANT 0"]
    values = [
        "K",
        "INTERNAL",
        " ".join(map(str, CONDUCTIVITY.ravel())),
        "K22",
        "CONSTANT 3",
        "K33",
        "CONSTANT 0.4",
    ]
    return {
        "model": "NEWTON" * (kind == "newton"),
        "tdis": block("OPTIONS", "TIME_UNITS days")
        + block("DIMENSIONS", "NPER 4")
        + block("PERIODDATA", "1 1 1", "0.02 2 1", "20 2 1.5", "30 2 1"),
        "ims": block("NONLINEAR", "OUTER_DVCLOSE 1e-8", "OUTER_MAXIMUM 500", *DAMPING[kind == "newton"])
        + block(
            "LINEAR",
            "INNER_DVCLOSE 1e-11",
            "INNER_RCLOSE 1e-8",
            "INNER_MAXIMUM 500",
            "LINEAR_ACCELERATION BICGSTAB",
        ),
        "dis": block("DIMENSIONS", "NLAY 3", "NROW 6", "NCOL 8")
        + block("GRIDDATA", *grid, "CONSTANT 20", "CONSTANT 10", "CONSTANT 0"),
        "npf": block("GRIDDATA", "ICELLTYPE LAYERED", *kinds, *values),
        "ic": block("GRIDDATA", "STRT", "CONSTANT 26"),
        "sto": block("GRIDDATA", "ICONVERT LAYERED", *kinds, "SS", "CONSTANT 1e-4", "SY", "CONSTANT 0.1")
        + periods("STEADY-STATE", "TRANSIENT"),
        "chd": listed(
            "1 6 1 27\n1 2 8 24 lake\n1 3 8 24 lake\n2 3 8 24", options="BOUNDNAMES\nOBS6 FILEIN m.txt1"
        ),
        "txt1": observed("chd", "lake chd lake", "corner chd 1 6 1"),
        "rch": arrays("RECHARGE\nCONSTANT 8e-4"),
        "wel": listed(
            "3 5 3 -100 deep",
            None,
            "3 5 3 -50 other\n3 5 3 -600 deep",
            options="BOUNDNAMES\nOBS6 FILEIN m.txt2",
        ),
        "txt2": observed("wel", "deep wel deep"),
        "obs": observed("heads", "Shallow HEAD 1 2 4", "below HEAD 3 4 6"),
    }


def streams():
    """A creek along row 3 with a tributary and a canal, four kinds of diversion, and reaches that fall dry."""
    reaches = [  # cell, top of the bed, its conductivity, connections, share, diversions, name
        ("1 3 1", 27.5, 0.2, "-2", 1, 0, "upper"),
        ("1 3 2", 27.0, 0.2, "1 -3 -12", 1, 1, "upper"),
        ("1 3 3", 26.2, 0.3, "2 -4", 1, 0, "upper"),
        ("1 3 4", 25.4, 0.5, "3 11 -5 -13 -14", 1, 2, "middle"),
        ("0 0 0", 25.0, 0.0, "4 -6 -15", 1, 0, "culvert"),
        ("1 3 6", 24.6, 0.5, "5 -7 -16", 0.7, 1, "lower"),
        ("1 3 7", 24.2, 0.5, "6 15 -8", 1, 0, "lower"),
        ("1 3 8", 24.0, 0.5, "7", 1, 0, "mouth"),
        ("1 1 4", 25.9, 0.4, "-10", 1, 0, "spring"),
        ("1 2 4", 28.0, 0.9, "9 -11", 1, 0, "side"),
        ("1 2 5", 25.5, 0.4, "10 -4", 1, 0, "side"),
        ("1 4 2", 28.5, 0.3, "2", 0, 0, "canal"),
        ("1 4 4", 27.5, 0.01, "4", 0, 0, "ditch"),
        ("1 5 4", 27.5, 0.01, "4", 0, 0, "ditch"),
        ("1 4 6", 24.7, 0.5, "5 -7", 0.3, 0, "branch"),
        ("1 2 6", 26.5, 0.1, "6", 0, 0, "race"),
    ]
    rows = [
        f"{n} {cell} 100 4 0.0004 {top} 0.5 {k} 0.04 {len(links.split())} {share} {diversions} {name}"
        for n, (cell, top, k, links, share, diversions, name) in enumerate(reaches, 1)
    ]
    kinds = (
        "stage",
        "depth",
        "downstream-flow",
        "outflow",
        "ext-outflow",
        "inflow",
        "sfr",
        "evaporation",
        "runoff",
    )
    unwatched = ("stage", 15), ("ext-outflow", 16)  # MODFLOW has no stage for an inactive reach
    watched = [f"{kind}{n} {kind} {n}" for kind in kinds for n in range(1, 17) if (kind, n) not in unwatched]
    options = (
        "TIME_CONVERSION 86400",
        "MAXIMUM_DEPTH_CHANGE 1e-8",
        "BOUNDNAMES",
        "TS6 FILEIN m.ts",
        "OBS6 FILEIN sfr.obs",
    )
    return {
        "sfr": block("OPTIONS", *options)
        + block("DIMENSIONS", "NREACHES 16")
        + block("PACKAGEDATA", *rows)
        + block(
            "CROSSSECTIONS", "3 TAB6 FILEIN banks.tab", "9 TAB6 FILEIN vee.tab", "7 TAB6 FILEIN walls.tab"
        )
        + block("CONNECTIONDATA", *(f"{n} {reach[3]}" for n, reach in enumerate(reaches, 1)))
        + block("DIVERSIONS", "2 1 12 UPTO", "4 1 14 FRACTION", "4 2 13 EXCESS", "6 1 16 THRESHOLD")
        + periods(
            "1 INFLOW 9000\n9 INFLOW 30\n2 DIVERSION 1 200\n4 DIVERSION 1 0.1\n4 DIVERSION 2 8000\n6 DIVERSION 1 900\n"
            "3 RAINFALL 0.02\n3 EVAPORATION 0.01\n6 EVAPORATION 0.02\n10 EVAPORATION 0.005\n7 RUNOFF 120",
            "1 INFLOW flood\n15 STATUS INACTIVE\n6 UPSTREAM_FRACTION 1\n11 RUNOFF -5000\n"
            "6 CROSS_SECTION TAB6 FILEIN banks.tab",
            "1 INFLOW 250\n15 STATUS ACTIVE\n6 UPSTREAM_FRACTION 0.7\n4 BEDK 0.1\n2 MANNING 0.08",
            "1 INFLOW 3000\n3 STATUS SIMPLE\n3 STAGE 26.6\n12 STATUS SIMPLE\n12 STAGE 29.5\n11 RUNOFF 0",
        ),
        "ts": series("NAME flood\nMETHOD linear", "0 9000", "1 9000", "2 900000", "60 0"),
        "sfr.obs": observed("sfr", *watched, "upper sfr upper", "source ext-inflow 1"),
        "banks.tab": table("0 1 1.5", "0.2 0.1 2", "0.4 0.08 1", "0.45 0 1", "0.6 0 1", "1 0.9 1"),
        "vee.tab": table("0 0.6", "0.4 0", "0.5 0", "1 0.8"),
        "walls.tab": table("0 1", "0 0", "1 0", "1 0.05"),
    }


def wells(*options):
    """One for each equation of the conductance. They are limited, eased, flowing, held and switched off in turn."""
    bores = [  # equation, and for each screen its cell, top, bottom, skin's conductivity and radius
        ("THIEM", "1 2 2 0 0 0 0", "3 2 2 0 0 0 0"),
        ("SPECIFIED", "1 5 5 0 0 40 0", "2 5 5 0 0 60 0", "3 5 5 0 0 80 0"),
        ("SKIN", "2 2 6 0 0 0.3 0.5", "3 2 6 0 0 0.3 0.5"),
        ("CUMULATIVE", "1 6 7 0 0 9 0.6", "2 6 7 0 0 1 0.6"),
        ("MEAN", "1 4 2 28 22 1 0.4", "2 4 2 18 14 1 0.4"),
        ("THIEM", "2 3 8 0 0 0 0", "3 3 8 0 0 0 0"),  # its upper cell has a fixed head
        ("THIEM", "3 1 7 0 0 0 0"),
    ]
    screens = [f"{n} {k} {screen}" for n, (_, *own) in enumerate(bores, 1) for k, screen in enumerate(own, 1)]
    watched = [f"{kind}{n} {kind} {n}" for kind in ("head", "rate") for n in (1, 2, 3, 5, 6, 7)]
    watched += [f"screen{n} maw {n} 1" for n in (1, 2, 3, 5, 7)]
    return {
        "maw": block("OPTIONS", "BOUNDNAMES", "FLOWING_WELLS", "OBS6 FILEIN maw.obs", *options)
        + block("DIMENSIONS", "NMAWWELLS 7")
        + block(
            "PACKAGEDATA",
            *(f"{n} 0.25 0 26 {bore[0]} {len(bore) - 1} w{n}" for n, bore in enumerate(bores, 1)),
        )
        + block("CONNECTIONDATA", *screens)
        + periods(
            "1 RATE -50\n3 RATE -20\n4 RATE -60\n6 RATE -80\n7 FLOWING_WELL 21 300 0.5",
            "1 RATE -450\n2 RATE -900\n2 HEAD_LIMIT 23\n5 RATE -500\n5 RATE_SCALING 14 10",
            "3 STATUS CONSTANT\n3 WELL_HEAD 18\n4 STATUS INACTIVE\n1 RATE -550",
            "3 STATUS ACTIVE\n3 RATE 400\n3 HEAD_LIMIT 27\n4 STATUS ACTIVE\n2 HEAD_LIMIT OFF\n2 RATE -200",
        ),
        "maw.obs": observed(
            "maw", *watched, "spill fw-rate 7", "held constant 3", "stored storage w1", "all maw w2"
        ),
    }


def ghost_nodes():
    rows = [f"{k} {i} 4 {k} {i} 5 {k} {i - 1} 4 {k} {i + 1} 4 0.2 0.1" for k in (1, 3) for i in (2, 3, 4, 5)]
    rows += [
        "2 3 7 2 3 8 2 2 7 0 0 0 0.3 0",
        "3 5 4 3 5 3 3 4 4 3 6 4 0.15 0.15",
        "1 2 2 2 2 2 1 2 3 0 0 0 0.2 0",
    ]
    return {"gnc": block("DIMENSIONS", f"NUMGNC {len(rows)}", "NUMALPHAJ 2") + block("GNCDATA", *rows)}


MODELS = {
    "streams, newton": aquifer("newton") | streams(),
    "streams, standard": aquifer("standard") | streams(),
    "wells, newton": aquifer("newton") | wells(),
    "wells, standard": aquifer("standard") | wells(),
    "wells, corrected": aquifer("newton") | wells("FLOW_CORRECTION", "NO_WELL_STORAGE"),
    "ghosts, confined": aquifer("confined") | ghost_nodes(),
    "ghosts, standard": aquifer("standard") | ghost_nodes(),
    "all": aquifer("newton") | streams() | wells() | ghost_nodes(),
}
MODELS["wells, corrected"]["maw.obs"] = MODELS["wells, corrected"]["maw.obs"].replace(
    "stored storage w1\n", ""
)


# A plain case with a tributary, and a well that cannot give all that it is asked for.
VALLEY = {
    "grid": {"x": axis(0, 800, 100), "y": axis(0, 600, 100), "top": 30, "bottom": [20, 10, 0]},
    "aquifer": {
        "type": "water-table",
        "conductivity": 5,
        "specific_yield": 0.1,
        "specific_storage": 1e-4,
        "initial_head": "steady",
    },
    "time": {"end": 20, "steps": 4},
    "recharge": {"rate": 1e-3},
    "rivers": [
        {
            "name": "side",
            "line": [[350, 590], [450, 260]],
            "width": 2,
            "leakance": 0.4,
            "routing": {
                "bed": [27, 25.1],
                "roughness": 0.05,
                "joins": "creek",
                "section": [[0, 1], [0.4, 0], [1, 1]],
                "runoff": {"times": [0, 10], "values": [10, 300]},
            },
        },
        {
            "name": "creek",
            "line": [[0, 250], [800, 250]],
            "width": 4,
            "leakance": 0.3,
            "routing": {
                "bed": [26, 24],
                "roughness": 0.04,
                "inflow": {"times": [0, 20], "values": [900, 200], "interpolation": "linear"},
                "evaporation": 0.004,
            },
        },
    ],
    "wells": [
        {
            "name": "pump",
            "x": 550,
            "y": 450,
            "screen": [25, 13],
            "radius": 0.2,
            "skin": 2,
            "lowest_level": 19,
            "rate": {"times": [0, 5, 15], "values": [-100, -900, 100]},
        }
    ],
}


def write_model(folder, name, **changes):
    """Write a model into a new folder, and return the keys of a case that lies beside it."""
    files = MODELS[name] | changes
    case = write(folder, **{kind: text for kind, text in files.items() if "." not in kind})
    for file in (file for file in files if "." in file):
        (folder / file).write_text(files[file])
    return case


def modflows_answers(folder):
    """Run mf6. Returns its heads, and each observation by its name in lower case."""
    answers = {"heads": modflow_heads(folder)}
    for file in folder.glob("*.csv"):
        names = file.read_text().partition("\n")[0].lower().split(",")
        answers |= dict(zip(names[1:], np.loadtxt(file, delimiter=",", skiprows=1).T[1:], strict=True))
    return answers


def stored_answers(name):
    with np.load(ANSWERS) as stored:
        return {"heads": stored[f"{name}/heads"]} | dict(
            zip(stored[f"{name}/names"], stored[f"{name}/values"], strict=True)
        )


if __name__ == "__main__":
    found = {}
    for name in MODELS:
        with tempfile.TemporaryDirectory() as scratch:
            write_model(Path(scratch, "model"), name)
            answers = modflows_answers(Path(scratch, "model"))
        found |= {
            f"{name}/heads": answers.pop("heads"),
            f"{name}/names": list(answers),
            f"{name}/values": list(answers.values()),
        }
    np.savez_compressed(ANSWERS, **found)
