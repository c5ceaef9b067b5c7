"""The import means what MODFLOW means. Each odd form is held to a plain one, and to mf6 where there is one."""

import codecs
import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest

from gwda_hpc.case import progress
from gwda_hpc.case.modflow.simulation import read_simulation
from gwda_hpc.case.modflow.support import UnsupportedError
from gwda_hpc.errors import InputError
from gwda_hpc.methods.capture import require_trackable
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.loading import load_on_all
from gwda_hpc.workflows.export import export
from modflow_text import (
    FILES,
    array_series,
    arrays,
    binary_array,
    block,
    dis,
    exchange,
    listed,
    modflow_heads,
    needs_mf6,
    npf,
    periods,
    series,
    sto,
    write,
)
from support import ROOT, SHARED, needs_shared

K = {"npf": npf("K\nINTERNAL\n1 2 3 4 4 4 7 8 9 10 20 30")}
RAIN, DRIZZLE, DRY = "RECHARGE\nCONSTANT 0.002", "RECHARGE\nCONSTANT 0.001", "RECHARGE\nCONSTANT 0"
TS, TAS = "TS6 FILEIN m.ts", "TAS6 FILEIN m.tas"
SHARE = "AUXILIARY other share\nAUXMULTNAME share"
VERTICES = [f"{n + 1} {100 * (n % 4)} {160 - 80 * (n // 4)}" for n in range(12)]
CELLS = [
    f"{3 * row + column + 1} {50 + 100 * column} {120 - 80 * row} 4 {n} {n + 1} {n + 5} {n + 4}"
    for row, column in np.ndindex(2, 3)
    for n in [4 * row + column + 1]
]


def wells(*rates):
    return {"wel": listed(*(f"2 2 3 {rate}" for rate in rates))}


def on_series(attributes, *rows):
    return {"wel": listed("2 2 3 Pump", options=TS), "ts": series(attributes, *rows)}


def barriers(*values):
    return {"hfb": block("DIMENSIONS", "MAXHFB 3") + periods("\n".join(f"1 1 1 1 1 2 {x}" for x in values))}


def disv(vertices=VERTICES, cells=CELLS):
    text = (
        block("DIMENSIONS", "NLAY 2", "NCPL 6", f"NVERT {len(vertices)}")
        + block("GRIDDATA", "TOP", "CONSTANT 20", "BOTM", "INTERNAL", "6*10", "6*0")
        + block("VERTICES", *vertices)
        + block("CELL2D", *cells)
    )
    return {"dis": None, "disv": text, "chd": listed("1 1 18"), "wel": listed("2 6 -40")}


def disu(ja="1 2  2 1 3  3 2", hwva="0 80  0 80 80  0 80", iac="2 3 2", ihc="CONSTANT 1", nja=7):
    """One row of three cells."""
    text = (
        block("DIMENSIONS", "NODES 3", f"NJA {nja}")
        + block("GRIDDATA", "TOP", "CONSTANT 20", "BOT", "CONSTANT 10", "AREA", "CONSTANT 8000")
        + block(
            "CONNECTIONDATA",
            *("IAC", "INTERNAL", iac, "JA", "INTERNAL", ja, "IHC", ihc),
            *("CL12", "CONSTANT 50", "HWVA", "INTERNAL", hwva),
        )
    )
    return {"dis": None, "disu": text, "chd": listed("1 18"), "wel": listed("3 -40")}


ROW = {
    "dis": dis().replace("NLAY 2\nNROW 2", "NLAY 1\nNROW 1").replace("CONSTANT 0\n", ""),
    "wel": listed("1 1 3 -40"),
}
# Each is an odd form, and a plain one that means the same.
FORMS = {
    "fortran numbers": ({"npf": npf("K\nINTERNAL\n1. .2+1 30-1 3*4 7d0\n+8.E0,9q0\t1D+1 , 20\n30/")}, K),
    "commas": ({"npf": npf("K\nINTERNAL\n1,2,3,4,4,4,\n7,8,9,1d1,20,30")}, K),
    "factor": ({"npf": npf("k\ninternal iprn 3 factor 2\n.5 1 1.5 2 2 2 3.5 4 4.5 5 10 15")}, K),
    "factor zero": ({"npf": npf("K\nINTERNAL FACTOR 0\n1 2 3 4 4 4 7 8 9 10 20 30")}, K),
    "factor in a comment": ({"npf": npf("K\nINTERNAL # FACTOR .1\n10 20 30 3*40 70 80 90 100 200 300")}, K),
    "values after a row": (
        {
            "npf": npf("K LAYERED\nINTERNAL\n1 2 3 99\n5*4\nOPEN/CLOSE m.txt"),
            "txt": "7 8\n9 row 1\n10 20 30\n1 1 1",
        },
        K,
    ),
    "binary array": (
        {"npf": npf("K\nOPEN/CLOSE m.bin (BINARY) FACTOR 2"), "bin": binary_array([0.5] * 6 + [4] * 6)},
        {"npf": npf("K LAYERED\nCONSTANT 1\nCONSTANT 8")},
    ),
    "binary integers": (
        {
            "dis": dis(more="IDOMAIN\nOPEN/CLOSE m.bin (binary)"),
            "bin": binary_array([1, 0] + [1] * 10, "<i4"),
        },
        {"dis": dis(more="IDOMAIN\nINTERNAL\n1 0 10*7")},
    ),
    "no value where inactive": (
        {
            "dis": dis(more="IDOMAIN\nINTERNAL\n1 0 10*1"),
            "npf": npf("K\nINTERNAL\n5\nNaN 5 5 5 5\n5 5 5 5 5 5"),
        },
        {"dis": dis(more="IDOMAIN\nINTERNAL\n1 0 10*1")},
    ),
    "top is never layered": ({"dis": dis("TOP LAYERED\nCONSTANT 20")}, {}),
    "options after the data": (
        {
            "npf": block("GRIDDATA", "ICELLTYPE", "CONSTANT -1", "K", "CONSTANT 5")
            + block("OPTIONS", "THICKSTRT")
        },
        {"npf": npf(kind=1)},
    ),
    "options on one line": (
        {"npf": npf(options="VARIABLECV PERCHED DEWATERED\nSAVE_FLOWS THICKSTRT", kind=-1)},
        {"npf": npf(options="PERCHED\nVARIABLECV", kind=1)},
    ),
    "options in a file": (
        {"npf": npf(options="OPEN/CLOSE m.txt", kind=-1), "txt": "THICKSTRT\n"},
        {"npf": npf(options="THICKSTRT", kind=-1)},
    ),
    "text between blocks": ({"wel": "Pumping, 1998\n" + FILES["wel"] + "the end\n"}, {}),
    "odd list": ({"wel": listed("! one\n // two\n2,,2\t'3' 3*-4.0+1 0 # three")}, {}),
    "boundnames": ({"wel": listed("2 2 3 -30 'Well #2'\n2 2 3 -1d1", options="BOUNDNAMES")}, {}),
    "list in a file, and more": (
        {"wel": listed("OPEN/CLOSE 'm.txt'\n2 2 3 -10"), "txt": "# a\n2 2 3 -30"},
        {},
    ),
    "empty list in a file": ({"wel": listed("2 2 3 -40", "OPEN/CLOSE m.txt"), "txt": ""}, wells(-40, 0)),
    "binary list": (
        {
            "wel": listed("OPEN/CLOSE m.bin (BINARY)", options=SHARE),
            "bin": struct.pack("<3i3d", 2, 2, 3, -5, 1, 4) * 2,
        },
        {},
    ),
    "lists stay until the next": ({"wel": listed(None, "2 2 3 -40")}, wells(0, -40, -40)),
    "periods after the last": ({"wel": listed("2 2 3 -40", None, None, "9 9 9 lots")}, {}),
    "storage in a file": (
        {"sto": sto("OPEN/CLOSE m.txt", "", "TRANSIENT"), "txt": "steady-state", **wells(-10, -20, -30)},
        {"sto": sto("STEADY-STATE", None, "TRANSIENT"), **wells(-10, -20, -30)},
    ),
    "multiplier of a head": ({"chd": listed("1 1 1 9 0 2", "1 1 1 6 0 3", options=SHARE)}, {}),
    "levels that come and go": (
        {"ghb": listed("1 1 3 17 9", "1 2 3 19 5", "1 1 3 16 9")},
        {"ghb": listed("1 1 3 17 9\n1 2 3 15 0", "1 1 3 15 0\n1 2 3 19 5", "1 1 3 16 9\n1 2 3 15 0")},
    ),
    "arrays stay": ({"rch": arrays(RAIN, "")}, {"rch": arrays(RAIN, RAIN, RAIN)}),
    "auxiliary arrays do not": (
        {"rch": arrays(f"{DRIZZLE}\nSHARE\nCONSTANT 2", RAIN, "share\nCONSTANT 0.5", options=SHARE)},
        {"rch": arrays(RAIN, DRY, DRIZZLE)},
    ),
    "layers stay": (
        {
            "rch": arrays(
                f"IRCH\nINTERNAL\n1 1 1 1 1 2\n{DRY}", "RECHARGE\nINTERNAL\n5*0 .01", "IRCH\nCONSTANT 1"
            )
        },
        {"rch": listed("", "2 2 3 0.01", "1 2 3 0.01")},
    ),
    "arrays start at zero": (
        {"evt": arrays("SURFACE\nCONSTANT 15", "RATE\nCONSTANT 0.001")},
        {"rch": arrays(DRY, "RECHARGE\nCONSTANT -0.001")},
    ),
    "an array series ends with its period": (
        {
            "rch": arrays(RAIN, "RECHARGE TIMEARRAYSERIES Rain", "", options=TAS),
            "tas": array_series(
                "NAME rain\nMETHOD LINEAR\nSFAC 0.001", {0: "CONSTANT 4", 4: "INTERNAL\n0 0 0 9\n3*0"}
            ),
        },
        {"rch": arrays(RAIN, DRIZZLE, DRY)},
    ),
    "a series of multipliers": (
        {
            "rch": arrays(f"{DRIZZLE}\nSHARE TIMEARRAYSERIES s", options=f"{SHARE}\n{TAS}"),
            "tas": array_series(
                "NAME s\nMETHOD STEPWISE", {0: "CONSTANT 2", 3: "CONSTANT 0", 9: "CONSTANT 7"}
            ),
        },
        {"rch": arrays(RAIN, DRIZZLE, DRY)},
    ),
    "stepwise": (
        on_series("NAME pump\nMETHOD STEPWISE\nSFAC -1", "0 10", "3 30", "6 0"),
        wells(-10, -20, -30),
    ),
    "linear": (on_series("NAME pump\nMETHOD LINEAR", "0 0", "3 -60", "6 0"), wells(-20, -50, -20)),
    "linearend": (on_series("NAME pump\nMETHOD LINEAREND", "0 0", "3 -60", "6 0"), wells(-40, -40, 0)),
    "a jump": (
        on_series("NAME pump\nMETHOD LINEAREND", "0 0", "2 -8", "2 -20", "6 -40"),
        wells(-8, -30, -40),
    ),
    "gaps in a series": (
        on_series("NAMES a pump\nMETHODS STEPWISE LINEAR\nSFACS 1 -2", "0 1 0", "1 1 3.0E30", "6 1 30"),
        wells(-10, -30, -50),
    ),
    "vertices count by their order": (disv(vertices=[f"7 {row.split(' ', 1)[1]}" for row in VERTICES]), {}),
    "closed and annotated polygons": (
        disv(
            cells=[f"{row.replace(' 4 ', ' 5 ', 1)} {row.split()[4]} cell" for row in CELLS[:1]] + CELLS[1:]
        ),
        {},
    ),
    "only the first shared edge counts": (
        disv([*VERTICES, "13 100 140"], ["1 50 120 5 1 2 13 6 5", "2 150 120 5 2 3 7 6 13", *CELLS[2:]]),
        {"hfb": block("DIMENSIONS", "MAXHFB 2") + periods("1 1 1 1 1 2 -0.25\n2 1 1 2 1 2 -0.25")},
    ),
    "a barrier's factor scales those before it": (barriers(0.02, -0.5, 0.01), barriers(-0.5, 0.005)),
    "a row as a graph": (disu(ja="-1 2  -2 1 3  -3 2"), ROW),
    "an exchange closes a ring": (
        ROW | {"exg": exchange("1 1 3 1 1 1 1 30 70 80")},
        disu("1 2 3  2 1 3  3 1 2", "9*80", "3 3 3", nja=9),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_odd_forms_mean_what_plain_ones_do(project, form):
    odd, plain = (
        project.simulate(write(project.folder / name, **files))["head"].ravel()
        for name, files in zip(("odd", "plain"), FORMS[form], strict=True)
    )
    np.testing.assert_allclose(odd, plain, atol=1e-6, rtol=0)


@needs_mf6
@pytest.mark.parametrize("form", FORMS)
def test_odd_forms_mean_what_they_do_to_modflow(project, form):
    ours = project.simulate(write(project.folder / "odd", **FORMS[form][0]))["head"].ravel()
    np.testing.assert_allclose(ours, modflow_heads(project.folder / "odd"), atol=1e-5, rtol=0)


@needs_shared
@pytest.mark.parametrize(
    "name", sorted(path.parent.name for path in SHARED.glob("faults/modflow/*/heads.npz"))
)
@pytest.mark.timeout(30)
def test_stored_faults(project, name):
    folder = SHARED / "faults/modflow" / name
    ours = project.simulate({"modflow": {"simulation": str(folder / "mfsim.nam")}})["head"]
    np.testing.assert_allclose(ours.ravel(), np.load(folder / "heads.npz")["head"].ravel(), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode() + b"\x1a",
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.lower().replace(" ", "\t").strip().encode(),
    ],
)
def test_ways_of_saving(project, saved):
    case = write(folder := project.folder / "model", **K)
    expected = project.simulate(case)["head"]
    for file in folder.iterdir():
        file.write_bytes(saved(file.read_text()))
    np.testing.assert_array_equal(project.simulate(case)["head"], expected)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"npf": npf(options="PERCHD")},
            "m.npf, line 2: the option PERCHD is unknown here; did you mean 'perched'",
        ),
        ({"npf": npf(options="K33OVERK")}, "m.npf, line 2: K33OVERK needs the array K33"),
        ({"npf": npf(options="ALTERNATIVE_CELL_AVERAGING")}, "line 2: the cell averaging is missing"),
        ({"npf": npf("")}, "m.npf, line 4: the block GRIDDATA lacks K"),
        ({"npf": npf("K\nCONSTANT 1\nK\nCONSTANT 2")}, "line 9: K is given twice"),
        ({"npf": npf("K\nCONSTANT 1\nCONSTANT 2")}, "line 9: .* LAYERED is missing"),
        ({"npf": npf("K\nINTERNAL\n11*1")}, "line 8: K has 11 values, and needs 12"),
        ({"npf": npf("K\nINTERNAL\n12*1\n1")}, "line 10: K has its 12 values before this line"),
        ({"npf": npf("K\nINTERNAL\n6*1\n1 1 l 1 1 1")}, "line 10: K holds 'l', which is not a number"),
        ({"npf": npf("K\nINTERNAL\n1,,1,1,1,1,1,1,1,1,1,1,1")}, "line 9: K has a gap"),
        ({"npf": npf("K\nINTERNAL\n11*1 NaN")}, "line 7: K has no value at layer 2, row 2, column 3"),
        ({"npf": npf("K\nINTERNAL\n0 11*1")}, "line 7: K is not above zero at layer 1, row 1, column 1"),
        ({"npf": npf("K\nOPEN/CLOSE gone.txt")}, "m.npf, line 8: .*gone.txt does not exist"),
        ({"npf": npf("K\nOPEN/CLOSE m.bin (BINARY)"), "bin": binary_array([1] * 12, "<f4")}, "has 100 bytes"),
        ({"npf": npf("K\nOPEN/CLOSE m.bin"), "bin": binary_array([1] * 12)}, "m.bin is not a text file"),
        ({"dis": dis(more="IDOMAIN\nINTERNAL\n11*1 0.5")}, "IDOMAIN holds 0.5, which is not an integer"),
        ({"dis": dis().replace("CONSTANT 80", "CONSTANT 0")}, "line 9: value 1 of DELC is not above zero"),
        ({"dis": dis().replace("NROW 2\n", "")}, "m.dis, line 1: the block DIMENSIONS lacks NROW"),
        ({"ic": None}, "m.nam needs a package IC6"),
        ({"npf2": npf()}, "m.nam, line 11: a model has one such package"),
        ({"well": FILES["wel"]}, "the package WELL6 is unknown; did you mean 'wel6'"),
        ({"tdis": FILES["tdis"].replace("NPER 3", "NPER 4")}, "lists 3 periods, but NPER is 4"),
        ({"sto": sto("STEADY")}, "m.sto, line 8: a period of STO holds one word"),
        ({"wel": listed("2 2 3 -1\n# next\n2 2 -1")}, "m.wel, line 11: Q is missing"),
        ({"wel": listed("2 2 3 lots")}, "m.wel, line 9: Q is 'lots', which is not a number"),
        ({"wel": listed("2 2 3 nan")}, "line 9: Q is nan, not a number"),
        ({"wel": listed("2 2.5 3 -1")}, "line 9: ROW is 2.5, not an integer"),
        ({"wel": listed("2 3 3 -1")}, "line 9: layer 2, row 3, column 3 is inactive or outside"),
        ({"wel": listed("2 2 3 -1\n" * 5)}, "line 13: the list has 5 records, but MAXBOUND is 4"),
        ({"wel": listed("OPEN/CLOSE m.bin (BINARY)"), "bin": bytes(30)}, "no whole number of records"),
        ({"wel": listed(None, "") + periods("")}, "line 11: period 1 is out of order"),
        ({"wel": listed("") + block("OPTIONS")}, "line 11: the block PERIOD must come here, and not OPTIONS"),
        ({"wel": listed("", options="AUXMULTNAME x")}, "line 2: there is no auxiliary variable X"),
        (
            {"chd2": listed(None, "1 2 1 18\n1 1 1 17")},
            "m.chd2, line 10: layer 1, row 1, column 1 has a fixed head",
        ),
        (
            {"riv": listed("1 2 2 18 5 17\n1 2 3 16 5 17")},
            "m.riv, line 10: the stage is below the river's bottom",
        ),
        ({"drn": listed("1 2 2 18 -5")}, "m.drn, line 9: the conductance is negative"),
        ({"evt": listed("1 2 2 18 1 1 1.5 0", sizes="NSEG 2")}, "m.evt, line 9: PXDP must rise"),
        ({"rch": arrays("IRCH\nCONSTANT 3")}, "m.rch, line 6: IRCH must lie between 1 and 2"),
        (
            on_series("NAME pump\nMETHOD LINEAR", "0 1", "5 1"),
            "m.wel, line 9: time series pump .* does not cover",
        ),
        (on_series("NAME pump\nMETHOD LINEAR", "0 1", "9 1", "7 1"), "m.ts, line 8: .* times must rise"),
        (on_series("NAME pumps\nMETHOD LINEAR", "0 1"), "line 9: 'pump' is neither .* did you mean 'pumps'"),
        (on_series("NAME pump\nMETHOD CUBIC", "0 1"), "m.ts, line 3: there is no method CUBIC"),
        (disv(cells=["1 50 120 4 1 5 6 2", *CELLS[1:]]), "line 29: the cell's vertices must go clockwise"),
        (disv(cells=["1 50 120 4 1 2 6 13", *CELLS[1:]]), "line 29: vertices count from 1 to 12"),
        (disv(cells=["1 50 120 4 1 2 6", *CELLS[1:]]), "line 29: entry 4 of 4 is missing"),
        (disv(cells=CELLS[::-1]), "line 29: the cells must be listed in order"),
        (disu(ja="1 2  2 1 3  3 1"), "JA lists the connection of 1 and 3 from one side only"),
        (disu(ja="1 2  2 3 1  3 2"), "the entries of node 2 in JA must rise"),
        (disu(hwva="0 80  0 70 80  0 80"), "HWVA between nodes 1 and 2 is not the same from both sides"),
        (disu() | {"npf": npf("K\nCONSTANT 5\nK22\nCONSTANT 1")}, "line 9: K22 needs .* ANGLDEGX"),
    ],
)
def test_bad_input_is_named_with_its_line(project, files, message):
    with pytest.raises(InputError, match=message):
        project.load(write(project.folder / "model", **files))


def test_what_modflow_passes_over_is_warned_of(project):
    for name, message in {
        "values after a row": "m.npf, line 9: layer 1 of K has more values than it needs",
        "options after the data": "m.npf, line 7: MODFLOW does not read a block OPTIONS here",
        "vertices count by their order": "the vertices are not numbered in order",
    }.items():
        assert message in project.load(write(project.folder / name, **FORMS[name][0])).warnings[0]


def test_one_refusal_lists_all_blockers(tmp_path):
    write(
        tmp_path / "model",
        simulation="NOCHECK",
        tdis=block("OPTIONS", "ATS6 FILEIN m.ats") + FILES["tdis"].replace("2 1 1", "0 1 1"),
        npf=npf("K\nCONSTANT 5\nANGLE2\nCONSTANT 9", options="XT3D RHS\nREWET WETFCT 1"),
        hfb=block("DIMENSIONS", "MAXHFB 1") + periods("1 1 1 1 1 2 0.1", ""),
        riv=listed("1 2 3 16 5 17"),
        exg=exchange("1 1 1 1 1 2 1 50 50 80"),
        lak="",
        uzf="",
    )
    with pytest.raises(UnsupportedError) as refusal:
        read_simulation(tmp_path / "model")
    features = {blocker.feature for blocker in refusal.value.blockers}
    assert features == {"ATS", "PERLEN", "XT3D", "REWET", "ANGLE2", "HFB", "RIV", "GWF-GWF", "LAK", "UZF"}
    assert len(str(refusal.value).splitlines()) == 1 + len(features)
    assert "m.npf: the option REWET is not supported (line 3)" in str(refusal.value)
    assert "a period of no length is not supported (line 8), and 2 more like it" in str(refusal.value)


def test_a_fault_does_not_hide_the_blockers(tmp_path):
    write(tmp_path / "model", lak="", npf=npf(""))
    with pytest.raises(UnsupportedError, match=r"(?s)the LAK package .* lacks K"):
        read_simulation(tmp_path / "model")


@pytest.mark.parametrize("newton", ["", "NEWTON"])
@pytest.mark.parametrize("grid", ["dis", "disv"])
def test_an_exchange_is_exported(project, grid, newton):
    ends = "1 1 3 1 2 1" if grid == "dis" else "1 3 1 4"
    files = (disv() if grid == "disv" else {}) | {
        "npf": npf("K\nINTERNAL\n1 2 3 9*4" + "\nK22\nCONSTANT 9" * bool(newton), kind=1),
        "exg": exchange(f"{ends} 1 30 70 80 150", options=f"AUXILIARY ANGLDEGX\n{newton}"),
    }
    case = write(project.folder / "model", model=newton, **files)
    ours = project.simulate(case)["head"]
    export(project.load(case), None, [], project.folder, False, Reporter())
    again = project.simulate({"modflow": {"simulation": "mean/mfsim.nam"}})["head"]
    np.testing.assert_allclose(again, ours, atol=1e-6)
    if shutil.which("mf6"):
        np.testing.assert_allclose(modflow_heads(project.folder / "model"), ours.ravel(), atol=1e-5)
        np.testing.assert_allclose(modflow_heads(project.folder / "mean"), ours.ravel(), atol=1e-5)
    with pytest.raises(InputError, match="particle tracking"):
        require_trackable(project.load(case))


@needs_mf6
def test_the_comparison_gives_each_simulation_its_verdict(tmp_path):
    write(tmp_path / "plain")
    write(tmp_path / "lake", lak="", npf=npf(options="XT3D"))
    write(tmp_path / "wrong", npf=npf(""))

    def verdicts(*names):
        script = ROOT / "scripts/benchmarks/compare_modflow.py"
        command = [sys.executable, script, tmp_path, *names, "--cache", tmp_path]
        run = subprocess.run(command, capture_output=True, text=True)
        return run.returncode, " ".join(run.stdout.split())

    status, text = verdicts()
    assert status == 1
    assert all(part in text for part in ("plain matches", "lake refused for LAK, XT3D", "wrong failed"))
    # The cache now holds the heads of another model.
    (tmp_path / "plain/m.npf").write_text(K["npf"])
    assert "plain differs by" in verdicts("plain")[1]


def test_files_keep_the_order_by_which_checkpoints_know_them(tmp_path):
    files = on_series("NAME pump\nMETHOD STEPWISE", "OPEN/CLOSE m.txt2")
    files["wel"] += periods(None, "OPEN/CLOSE m.txt", None, "OPEN/CLOSE m.txt")
    write(tmp_path / "model", txt="2 2 3 -1", txt2="0 -1", **files)
    names = [path.name.removeprefix("m.") for path in read_simulation(tmp_path / "model").files]
    assert " ".join(names) == "mfsim.nam tdis nam dis npf ic chd wel ts txt2 txt txt"


def test_what_does_not_change_is_held_once(tmp_path):
    surface = "SURFACE\nINTERNAL\n1 2 3 4 5 6\nDEPTH\nCONSTANT 2"
    write(tmp_path / "model", evt=arrays(*(f"{surface}\nRATE\nCONSTANT {rate}" for rate in (1, 2, 3))))
    evaporation = dict(read_simulation(tmp_path / "model").boundaries)["evt6"]
    shapes = [getattr(evaporation, name).values.shape for name in ("surface", "depth", "rate")]
    assert shapes == [(1, 6), (1, 1), (3, 1)]


def test_only_a_long_load_shows_progress(tmp_path, monkeypatch):
    class Bar(Reporter):
        def progress(self, task, done, total):
            shown.append(done / total)

    shown = []
    write(tmp_path / "model", **K)
    load_on_all(tmp_path / "model/mfsim.nam", [], Communicator.world(), Bar())
    assert not shown
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    load_on_all(tmp_path / "model/mfsim.nam", [], Communicator.world(), Bar())
    assert len(shown) > 2
    assert shown == sorted(set(shown))
    assert shown[-1] == 1


def test_a_load_imports_neither_flopy_nor_pandas(tmp_path):
    write(tmp_path / "model")
    script = """
import sys, pathlib, gwda_hpc.case.case as case
case.load_case(pathlib.Path(sys.argv[1]))
print(*sys.modules)"""
    run = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "model/mfsim.nam"], capture_output=True, text=True
    )
    assert "numpy" in run.stdout.split()
    assert not {"flopy", "pandas"} & set(run.stdout.split())
