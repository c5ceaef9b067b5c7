"""Cases on the model of modflow_text.py that change it in every way that a case can. Both engines run them."""

import modflow_text as text
from modflow_text import array_series, arrays, binary_array, block, listed, periods, series
from support import changed

FACTOR = {"multiplier": True, "transform": "ln", "mean": 0.2, "variance": 0.1}
SHIFT = {"added": True, "transform": "none", "mean": 0.2, "variance": 0.05}
TRANSIENT = {
    "sto": text.sto("TRANSIENT"),
    "tdis": block("DIMENSIONS", "NPER 3") + block("PERIODDATA", *["2 2 1.5"] * 3),
}
PUMPING = TRANSIENT | {
    "wel": listed(
        "2 2 3 pump 2 0.5 farm\n1 2 2 -10 1 7 'old town'",
        "1 2 2 -30 1.5 7 'old town'",
        "2 2 3 pump 1 0 farm",
        options="AUXILIARY times salt\nAUXMULTNAME times\nBOUNDNAMES\nTS6 FILEIN m.ts",
    ),
    "ts": series("NAME pump\nMETHOD LINEAR", "0 -10", "3 -60", "6 -20"),
}
LEAKY = TRANSIENT | {
    "riv": listed("1 2 3 18.5 20 17", None, "1 1 3 19 10 17\n1 2 3 18.2 20 17"),
    "ghb": listed("2 1 3 17 8", None, "2 1 3 17 9")
    + listed("1 1 2 0 0"),  # MODFLOW never comes to the second
    "drn": listed("1 1 2 17.5 30 -0.4", options="AUXILIARY depth\nAUXDEPTHNAME depth"),
    "evt": listed("1 2 1 19 0.002 3 0.5 0.3", sizes="NSEG 2"),
}
RAINY = TRANSIENT | {
    "rch": arrays(
        "RECHARGE TIMEARRAYSERIES rain\nshare\nINTERNAL\n1 2 1\n0.5 1 1",
        None,
        "IRCH\nINTERNAL\n1 1 2\n1 2 1\nRECHARGE\nOPEN/CLOSE m.bin (BINARY)\nshare\nCONSTANT 2",
        options="AUXILIARY share\nAUXMULTNAME share\nTAS6 FILEIN m.tas",
    ),
    "tas": array_series(
        "NAME rain\nMETHOD LINEAR", {0: "CONSTANT 0.001", 6: "INTERNAL\n0.004 0 0.002\n0.001 0.003 0"}
    ),
    "bin": binary_array([0.001, 0.002, 0.003, 0, 0.001, 0.002]),
    "evt": arrays("SURFACE\nCONSTANT 19\nRATE\nCONSTANT 0.001\nDEPTH\nCONSTANT 4", "RATE\nCONSTANT 0.003"),
}
WATERS = TRANSIENT | {
    "sfr": block("OPTIONS", "TIME_CONVERSION 86400", "BOUNDNAMES", "MAXIMUM_DEPTH_CHANGE 1e-9")
    + block("DIMENSIONS", "NREACHES 2")
    + block(
        "PACKAGEDATA",
        *(f"{n} 1 2 {n + 1} 100 2 0.001 {18.4 - n / 10} 1 0.2 0.04 1 1 0 reach{n}" for n in (1, 2)),
    )
    + block("CONNECTIONDATA", "1 -2", "2 1")
    + periods("1 INFLOW 500", "2 BEDK 0.1\n2 RUNOFF 20", "1 INFLOW 200"),
    "maw": block("DIMENSIONS", "NMAWWELLS 1")
    + block("PACKAGEDATA", "1 0.2 0 18 CUMULATIVE 2")
    + block("CONNECTIONDATA", "1 1 1 1 3 0 0 1 0.4", "1 2 2 1 3 0 0 2 0.4")
    + periods("1 RATE -50", None, "1 RATE -120"),
}


def factors(*properties):
    """Each is a property, or a property and its boundary."""
    split = (each.partition(" of ") for each in properties)
    return {
        f"{key}_{boundary[:3]}".rstrip("_"): FACTOR
        | {"property": key}
        | ({"boundary": boundary} if boundary else {})
        for key, _, boundary in split
    }


FIELD = {"conductivity": FACTOR | {"covariance": {"model": "exponential", "length": 150}}}
# Each has the model's files and the case's sections.
CASES = {
    "ratios": (
        {"npf": text.npf("K\nCONSTANT 5\nK22\nCONSTANT 2\nK33\nCONSTANT 0.1", "K33OVERK")},
        {"parameters": FIELD | factors("vertical_anisotropy")},
    ),
    "anisotropy that the model lacks": (
        {},
        {"parameters": factors("horizontal_anisotropy"), "aquifer": {"vertical_anisotropy": 0.01}},
    ),
    "storage": (
        TRANSIENT
        | {
            "npf": text.npf(kind=1),
            "sto": block("OPTIONS", "STORAGECOEFFICIENT")
            + block(
                "GRIDDATA", "ICONVERT LAYERED\nCONSTANT 1\nCONSTANT 0\nSS\nCONSTANT 0.01\nSY\nCONSTANT 0.02"
            )
            + periods("TRANSIENT"),
        },
        {"parameters": factors("specific_storage", "specific_yield")},
    ),
    "storage that the model lacks": (
        {},
        {
            "parameters": factors("specific_storage"),
            "aquifer": {"specific_storage": 1e-3},
            "time": {"end": 5, "steps": 4, "growth": 2, "steady": False},
        },
    ),
    "barriers": (
        {"hfb": block("DIMENSIONS", "MAXHFB 2") + periods(*["2 2 2 2 2 3 0.002\n1 2 2 1 2 3 -0.2"] * 2)},
        {"parameters": FIELD},
    ),
    "series and names": (PUMPING, {"parameters": factors("rate", "amplitude")}),
    "changed wells": (
        PUMPING,
        {
            "parameters": FIELD,
            "changes": [{"name": "farm", "rate": {"times": [0, 2.5], "values": [-5, -80]}}],
        },
    ),
    "later and longer": (PUMPING | RAINY, {"parameters": FIELD, "time": {"start": 2.5, "end": 9, "step": 1}}),
    "a steady start": (
        PUMPING,
        {"parameters": FIELD, "aquifer": {"initial_head": "steady", "steady_without": ["wells"]}},
    ),
    "levels and conductances": (
        LEAKY,
        {
            "parameters": factors(
                *(f"conductance of {each}-1" for each in ("riv", "ghb", "drn")), "evapotranspiration"
            )
            | {
                "stage": SHIFT,
                "elevation": SHIFT,
                "outside": SHIFT | {"property": "head", "boundary": "chd-1"},
            }
        },
    ),
    "switched off": (
        LEAKY,
        {"parameters": FIELD, "changes": [{"name": name, "off": True} for name in ("chd-1", "drn-1")]},
    ),
    "arrays": (RAINY, {"parameters": factors("recharge", "evapotranspiration")}),
    "streams and wells": (
        WATERS,
        {"parameters": FIELD | factors("leakance", "inflow", "rate of maw-1", "conductance of maw-1")},
    ),
    "a steady start without streams and wells": (
        WATERS,
        {"parameters": FIELD, "aquifer": {"initial_head": "steady", "steady_without": ["wells", "rivers"]}},
    ),
    "changed streams": (
        WATERS,
        {
            "parameters": FIELD,
            "aquifer": {"initial_head": 17},
            "changes": [{"name": "reach1", "rate": 90}, {"name": "maw-1", "off": True}],
        },
    ),
    "added boundaries": (
        TRANSIENT,
        {
            "parameters": factors("recharge", "leakance of creek", "rate of bore"),
            "recharge": {"rate": {"times": [0, 3.1], "values": [0.002, 0.004]}},
            "evapotranspiration": {"rate": 0.001, "surface": 19, "depth": 3},
            "fixed_heads": [
                {
                    "name": "pond",
                    "cells": [[2, 2, 1]],
                    "head": {"times": [0, 6], "values": [17, 19], "interpolation": "linear"},
                }
            ],
            "wells": [{"name": "bore", "x": 250, "y": 120, "screen": [2, 18], "radius": 0.2, "rate": -70}],
            "rivers": [
                {
                    "name": "creek",
                    "line": [[110, 40], [290, 40]],
                    "width": 2,
                    "leakance": 0.2,
                    "routing": {"bed": [18.3, 18.1], "roughness": 0.04, "inflow": 400},
                }
            ],
        },
    ),
}


def imported(project, name):
    """Write the model, and return the case."""
    files, sections = CASES[name]
    return changed(text.write(project.folder / "model", **files), **sections)
