"""Write an invented MODFLOW 6 model with a lake and an unsaturated zone, and a twin experiment on it.

    python scripts/benchmarks/lakeland.py FOLDER [--cells 40] [--months 24]

Two layers lie between a general head in the west and a fixed one in the east. A mover leads the lake's outflow, and
the water of a drain, into a stream. A well is screened in both layers. The first period is steady.
"""

import argparse
from pathlib import Path

import numpy as np

SIDE, LAND, BED, BASE = 2400.0, 28.0, 15.0, -20.0  # m. The lake's bed is the bottom of the first layer
MONTH = 30.0

CASE = """\
title = "A lake and an unsaturated zone"

[modflow]
simulation = "model/mfsim.nam"

[parameters.conductivity]
multiplier = true
transform = "log10"
mean = 0
variance = 0.12
covariance = {{ model = "exponential", length = 700 }}

[parameters.leakance]
boundary = "lake"
multiplier = true
transform = "log10"
mean = 0
variance = 0.1

[parameters.infiltration]
multiplier = true
transform = "ln"
mean = 0
variance = 0.02

[observations]
error = 0.02
sites = [
{sites}
]
gauges = [
  {{ name = "lake stage", reads = "stage", boundary = "lake" }},
  {{ name = "outlet", reads = "discharge", relative_error = 0.05, error = 20 }},
]

[assimilation]
localization = "auto"

[twin]
"""


def block(name: str, *lines: object) -> str:
    return "".join(f"{line}\n" for line in (f"BEGIN {name}", *lines, f"END {name.split()[0]}"))


def package(options: str, sizes: str, *blocks: str) -> str:
    return block("OPTIONS", *options.split("; ")) + block("DIMENSIONS", *sizes.split("; ")) + "".join(blocks)


def lake(cells: int, is_lake: np.ndarray) -> str:
    """It has taken the place of some cells of the first layer, and so has both a floor and shores."""
    width, connections = SIDE / cells, []
    for row, column in np.argwhere(is_lake):
        connections.append(f"2 {row + 1} {column + 1} VERTICAL 0.01 0 0 0 0")
        for near in (row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1):
            if not is_lake[near]:
                place = f"1 {near[0] + 1} {near[1] + 1}"
                connections.append(f"{place} HORIZONTAL 0.05 {BED} {LAND} {width / 2} {width}")
    return package(
        "BOUNDNAMES; MOVER; SURFDEP 0.1; TIME_CONVERSION 86400; STAGE FILEOUT lake.stage",
        "NLAKES 1; NOUTLETS 1",
        block("PACKAGEDATA", f"1 22 {len(connections)} mere"),
        block("CONNECTIONDATA", *(f"1 {number} {each}" for number, each in enumerate(connections, 1))),
        block("OUTLETS", "1 1 0 MANNING 21.5 0.5 0.05 0.001"),
        block("PERIOD 1", "1 RAINFALL 0.002", "1 EVAPORATION 0.0015"),
    )


def unsaturated_zone(is_lake: np.ndarray, months: int) -> str:
    """The infiltration follows the seasons, by a time series."""
    land = [(row + 1, column + 1) for row, column in np.argwhere(~is_lake[:, :-1])]
    columns = (
        f"{n} 1 {row} {column} 1 0 0.5 0.3 0.08 0.3 0.128 4" for n, (row, column) in enumerate(land, 1)
    )
    return package(
        "TS6 FILEIN weather.ts; SIMULATE_ET; LINEAR_GWET; SIMULATE_GWSEEP",
        f"NUZFCELLS {len(land)}; NTRAILWAVES 7; NWAVESETS {max(20, months)}",
        block("PACKAGEDATA", *columns),
        block("PERIOD 1", *(f"{n} rain 0.001 3 0.1 0 0 0" for n in range(1, len(land) + 1))),
    )


def stream(cells: int, row: int, first: int) -> str:
    """From the lake to the eastern edge."""
    count = cells - first
    reaches = (
        f"{n} 1 {row} {first + n - 1} {SIDE / cells} 3 0.001 {21 - 1.2 * n / count:.4f} 0.5 0.1 0.04 "
        f"{(n > 1) + (n < count)} 1 0"
        for n in range(1, count + 1)
    )
    links = (f"{n} {n - 1 if n > 1 else ''} {-n - 1 if n < count else ''}" for n in range(1, count + 1))
    return package(
        "MOVER; TIME_CONVERSION 86400",
        f"NREACHES {count}",
        block("PACKAGEDATA", *reaches),
        block("CONNECTIONDATA", *links),
        block("PERIOD 1", "1 INFLOW 1500"),
    )


def files(cells: int = 40, months: int = 24, closure: float = 1e-4, xt3d: bool = False) -> dict[str, str]:
    """The text of each file, by its name. There are `cells` along each side, at least nine."""
    is_lake, rows, third = np.zeros((cells, cells), bool), range(1, cells + 1), cells // 3
    is_lake[third + 1 : 2 * third - 1 + (cells < 12), third : third + max(cells // 5, 2)] = True
    active = "\n".join(" ".join(map(str, row)) for row in (~is_lake).astype(int))
    rain = [0.0007, *(0.0007 * (1 + 0.8 * np.sin(np.pi * np.arange(months + 1) / 6)))]
    times, well = [0, *(1 + MONTH * np.arange(months + 1))], f"{cells - third // 2 - 1} {cells // 2 + 1}"
    rates = (block(f"PERIOD {n + 2}", f"1 RATE {-600 - 900 * (n // 2 % 2)}") for n in range(0, months, 2))
    texts = {
        "dis": package(
            "LENGTH_UNITS meters",
            f"NLAY 2; NROW {cells}; NCOL {cells}",
            block(
                "GRIDDATA",
                *(f"{name}\nCONSTANT {SIDE / cells}" for name in ("DELR", "DELC")),
                f"TOP\nCONSTANT {LAND}\nBOTM LAYERED\nCONSTANT {BED}\nCONSTANT {BASE}",
                f"IDOMAIN LAYERED\nINTERNAL\n{active}\nCONSTANT 1",
            ),
        ),
        "npf": block("OPTIONS", "K33OVERK", *["XT3D"] * xt3d)
        + block(
            "GRIDDATA",
            "ICELLTYPE LAYERED\nCONSTANT 1\nCONSTANT 0\nK LAYERED\nCONSTANT 12\nCONSTANT 6\nK33\nCONSTANT 0.1",
            *["K22\nCONSTANT 4\nANGLE1\nCONSTANT 30"] * xt3d,
        ),
        "ic": block("GRIDDATA", "STRT\nCONSTANT 22"),
        "sto": block(
            "GRIDDATA", "ICONVERT LAYERED\nCONSTANT 1\nCONSTANT 0\nSS\nCONSTANT 1e-5\nSY\nCONSTANT 0.22"
        )
        + block("PERIOD 1", "STEADY-STATE")
        + block("PERIOD 2", "TRANSIENT"),
        "ghb": package(
            "", f"MAXBOUND {cells}", block("PERIOD 1", *(f"2 {n} 1 24 {6000 / cells}" for n in rows))
        ),
        "chd": package("", f"MAXBOUND {cells}", block("PERIOD 1", *(f"1 {n} {cells} 19.5" for n in rows))),
        "drn": package("MOVER", "MAXBOUND 2", block("PERIOD 1", "1 2 4 21 80", "1 2 3 21.5 60")),
        "maw": package(
            "BOUNDNAMES",
            "NMAWWELLS 1",
            block("PACKAGEDATA", f"1 0.2 {BASE} 22 THIEM 2 works"),
            block("CONNECTIONDATA", f"1 1 1 {well} 0 0 0 0", f"1 2 2 {well} 0 0 0 0"),
            *rates,
        ),
        "sfr": stream(cells, third + 2, int(np.argwhere(is_lake)[:, 1].max()) + 2),
        "lak": lake(cells, is_lake),
        "uzf": unsaturated_zone(is_lake, months),
        "mvr": package(
            "",
            "MAXMVR 2; MAXPACKAGES 3",
            block("PACKAGES", "lake", "drain", "stream"),
            block("PERIOD 1", "lake 1 stream 1 FACTOR 1", "drain 2 stream 2 FACTOR 0.8"),
        ),
        "oc": block("OPTIONS", "HEAD FILEOUT model.hds") + block("PERIOD 1", "SAVE HEAD ALL"),
    }
    names = {"drn": "drain", "maw": "well", "sfr": "stream", "lak": "lake", "uzf": "soil"}
    listed = (f"{kind.upper()}6 model.{kind} {names.get(kind, '')}" for kind in texts)
    return {f"model.{kind}": text for kind, text in texts.items()} | {
        "model.nam": block("OPTIONS", "NEWTON UNDER_RELAXATION") + block("PACKAGES", *listed),
        "model.tdis": package(
            "TIME_UNITS days", f"NPER {months + 1}", block("PERIODDATA", "1 1 1", *[f"{MONTH} 1 1"] * months)
        ),
        "model.ims": block("OPTIONS", "COMPLEXITY MODERATE")
        + block("NONLINEAR", f"OUTER_DVCLOSE {closure}", "OUTER_MAXIMUM 500")
        + block("LINEAR", f"INNER_DVCLOSE {closure / 10}", "INNER_RCLOSE 0.01", "INNER_MAXIMUM 200"),
        "weather.ts": block("ATTRIBUTES", "NAME rain", "METHOD STEPWISE")
        + block("TIMESERIES", *(f"{time} {value:.3g}" for time, value in zip(times, rain, strict=True))),
        "mfsim.nam": block("TIMING", "TDIS6 model.tdis")
        + block("MODELS", "GWF6 model.nam lakeland")
        + block("EXCHANGES")
        + block("SOLUTIONGROUP 1", "IMS6 model.ims lakeland"),
    }


def write(folder: Path, texts: dict[str, str]) -> Path:
    """Write the model and its twin. Returns the case file."""
    (folder / "model").mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / "model" / name).write_text(text)
    places = [(x, y) for x in (300, 750, 1350, 1950) for y in (300, 900, 1650, 2100)]
    sites = (f'  {{ name = "P{n}", x = {x}, y = {y}, layer = 2 }},' for n, (x, y) in enumerate(places, 1))
    (case := folder / "case.toml").write_text(CASE.format(sites="\n".join(sites)))
    return case


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cells", type=int, default=40, help="along each side")
    parser.add_argument("--months", type=int, default=24)
    args = parser.parse_args()
    print(f"wrote {write(args.folder, files(args.cells, args.months))}")
