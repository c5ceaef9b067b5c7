"""A small water-table aquifer with every kind of boundary."""

from support import axis

VALLEY = {
    "grid": {
        "x": axis(0, 120, 10),
        "y": axis(0, 80, 10),
        "top": {"along": "x", "values": [18, 21]},
        "bottom": [12, 0],
    },
    "aquifer": {
        "type": "water-table",
        "conductivity": 5,
        "horizontal_anisotropy": 0.7,
        "vertical_anisotropy": 0.2,
        "specific_storage": 1e-4,
        "specific_yield": 0.15,
        "initial_head": "steady",
        "steady_without": ["wells"],
    },
    "time": {"end": 12, "steps": 6, "growth": 1.2},
    "fixed_heads": [
        {
            "name": "lake",
            "edge": "west",
            "layers": [2],
            "head": {"times": [0, 12], "values": [16, 15], "interpolation": "linear"},
        }
    ],
    "wells": [{"name": "pump", "x": 85, "y": 45, "layer": 2, "rate": -150}],
    "recharge": {"rate": {"times": [0, 5], "values": [0.004, 0.001]}},
    "rivers": {"name": "brook", "edge": "north", "layers": [1], "stage": 17, "bottom": 16, "conductance": 8},
    "drains": {"edge": "south", "layers": [1], "elevation": 16.1, "leakance": 0.1},
    "general_heads": {"edge": "east", "layers": [2], "head": 17, "conductance": 3},
    "evapotranspiration": {"rate": 0.003, "depth": 4.6, "segments": [[0.2, 0.4], [0.5, 0.1]]},
}
SOIL = {"type": "variably-saturated", "van_genuchten": {"alpha": 0.8, "n": 1.8}}
