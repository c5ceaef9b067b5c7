"""The interfaces only grow: every line of each release's file in tests/surface is still true.

A file there is never made anew. For a new release, with its code installed:

    python tests/test_surface.py tests/surface/VERSION.txt

So that this runs on any release, it takes nothing from the other tests, and runs its cases through the interfaces.
"""

import csv
import dis
import inspect
import io
import json
import runpy
import subprocess
import sys
from contextlib import redirect_stdout, suppress
from enum import EnumType
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args, get_origin, get_type_hints
from unittest import mock

import h5netcdf
import numpy as np
import tomli_w
import typer
from pydantic import BaseModel

import gwda_hpc
from gwda_hpc.case.schema import CaseFile

RELEASES = Path(__file__).parent / "surface"
# Lines with this word may go, since less can be asked of users. None may be added to what a release had.
REQUIRES = " requires "


def test_the_surface_contains_that_of_every_release(tmp_path):
    subprocess.run([sys.executable, __file__, tmp_path / "today.txt"], check=True)
    today = set((tmp_path / "today.txt").read_text().splitlines())
    releases = sorted(RELEASES.glob("*.txt"))
    assert releases
    found = [
        f"since {path.stem}, {each}"
        for path in releases
        for each in breaches(set(path.read_text().splitlines()), today)
    ]
    assert not found, "\n".join(["", *found])


def test_growth_is_no_breach_but_a_new_demand_is():
    release = {"table a", "key a.b", "key a.c", "table a requires b"}
    assert not breaches(release, {"table a", "key a.b", "key a.c", "table d", "table d requires e"})
    assert breaches(release, {"table a", "key a.b", "table a requires c"}) == [
        "missing: key a.c",
        "new: table a requires c",
    ]


def breaches(release, today):
    missing = [line for line in release - today if REQUIRES not in line]
    demanded = [line for line in today - release if REQUIRES in line and line.split(REQUIRES)[0] in release]
    return sorted([*(f"missing: {line}" for line in missing), *(f"new: {line}" for line in demanded)])


def command_line():
    """The commands with their arguments and flags, from the application that `python -m gwda_hpc` starts."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as start:
        gwda()
    top = typer.main.get_command(start.call_args.args[0])
    for name, command in {
        "gwda": top,
        **{f"gwda {name}": each for name, each in top.commands.items()},
    }.items():
        yield (place := f"command {name}")
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            if each in arguments:
                words = [f"argument {arguments.index(each) + 1} {each.metavar.strip('[]')}"]
            else:
                words = [*each.opts, *each.secondary_opts]
            yield from (f"{place} {word}" for word in words)
            yield f"{place}{REQUIRES}{words[0]}" if each.required else f"{place} {words[0]} = {each.default}"
            if isinstance(form := get_type_hints(command.callback)[each.name], EnumType):
                yield from (f"{place} {words[0]} allows {word.value}" for word in form)
            if each.multiple:
                yield f"{place} {words[0]} repeats"


def case_keys(form=CaseFile, path=""):
    """The keys below `path`, with their defaults and allowed words. A name of the user's choice is a star."""
    if get_origin(form) is Literal:
        yield from (f"key {path} allows {json.dumps(word)}" for word in get_args(form))
    elif get_origin(form) is dict:
        yield from case_keys(get_args(form)[1], f"{path}.*")
    elif get_origin(form):
        for part in get_args(form):
            yield from case_keys(part, path)
    elif isinstance(form, type) and issubclass(form, BaseModel):
        yield (place := f"table {path}".strip())
        for name, field in form.model_fields.items():
            key = f"{path}.{field.alias or name}".removeprefix(".")
            yield f"key {key}"
            if field.is_required():
                yield f"{place}{REQUIRES}{field.alias or name}"
            else:
                default = field.get_default(call_default_factory=True)
                shown = json.dumps(default, default=lambda table: table.model_dump(exclude_defaults=True))
                yield f"key {key} = {shown}"
            yield from case_keys(field.annotation, key)


def python_names():
    """The names in `__all__`, the public members of the classes, and the parameters of all that can be called."""
    for name in gwda_hpc.__all__:
        yield (place := f"python {name}")
        if inspect.isfunction(thing := getattr(gwda_hpc, name)):
            yield from parameters(place, thing)
        elif inspect.isclass(thing):
            bases = [base.__name__ for base in thing.__mro__[1:]]
            yield from (f"{place} is a {base}" for base in bases if base in [*gwda_hpc.__all__, "Exception"])
            members = {*dir(thing), *inspect.get_annotations(thing)} - {*dir(Exception), "mro"}
            if inspect.isfunction(thing.__init__) and "Protocol" not in bases:
                yield from parameters(place, thing.__init__)
                steps = dis.get_instructions(thing.__init__)
                members |= {step.argval for step in steps if step.opname == "STORE_ATTR"}
            for member in (member for member in members if not member.startswith("_")):
                yield f"{place}.{member}"
                if inspect.isroutine(value := getattr(thing, member, None)):
                    yield from parameters(f"{place}.{member}", value)
                elif isinstance(value, int):
                    yield f"{place}.{member} = {value}"


def parameters(place, function):
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for number, each in enumerate(given, 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{place}({'*' if each.kind is each.VAR_POSITIONAL else '**'})"
            continue
        yield f"{place}({each.name})"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{place}({each.name}) is argument {number}"
        if each.default is each.empty:
            yield f"{place}{REQUIRES}{each.name}"
        else:
            yield f"{place}({each.name}) = {each.default!r}"


SITES = [{"name": "A", "x": 25, "y": 15}, {"name": "B", "x": 55, "y": 35}, {"name": "C", "x": 35, "y": 5}]
FIELD = {
    "transform": "log10",
    "mean": 0.7,
    "variance": 0.1,
    "covariance": {"model": "exponential", "length": 20},
}
FACTOR = {"transform": "ln", "multiplier": True, "mean": 0, "variance": 0.1}
PLAIN = {
    "grid": {
        "x": {"from": 0, "to": 60, "cell": 10},
        "y": {"from": 0, "to": 40, "cell": 10},
        "top": 10,
        "bottom": [0],
    },
    "aquifer": {"specific_storage": 1e-3, "initial_head": "steady"},
    "time": {"start": "2020-01-01", "end": "2020-01-04", "step": 1},
    "fixed_heads": {"edge": "west", "head": 20},
    "wells": [{"name": "pump", "x": 45, "y": 25, "rate": -20}],
    "recharge": {"rate": 1e-3},
    "parameters": {"conductivity": FIELD, "recharge": FACTOR},
    "observations": {"sites": SITES, "error": 0.02, "verify": ["C"]},
    "ensemble": {"members": 8},
}
TWIN = PLAIN | {"twin": {}}
# The stored ensemble has a member whose conductivity leaves no finite steady state.
FILTER = TWIN | {
    "parameters": {
        "conductivity": FIELD | {"bounds": [0.1, 100]},
        "recharge": FACTOR | {"zones": "zones.npy"},
        "factor": {
            "property": "conductivity",
            "transform": "ln",
            "multiplier": True,
            "ensemble": "factor.npy",
        },
    },
    "twin": {"truth": {"factor": 1}},
    "ensemble": {"members": 8, "central": True},
    "assimilation": {"inflation": "adaptive"},
}
FORECAST = {
    "thresholds": [{"name": "low", "site": "B", "below": 19.5}, {"name": "anywhere", "below": 19.5}],
    "plans": [{"name": "less", "set": {"wells.pump.rate": -10}}],
}
NIGHT = PLAIN | {
    "observations": PLAIN["observations"] | {"heads": "heads.csv"},
    "quality": {"range": [10, 30]},
    "operation": {"forecast_days": 2},
    "forecast": FORECAST,
}
HEADS = "date,A,B,C\n2020-01-02,19.8,19.6,19.7\n2020-01-03,19.8,99,19.7\n"
MODELS = [{"name": "one"}, {"name": "other", "set": {"recharge.rate": 2e-3}}]
# By the name of its folder: the method of `Case`, and the keys.
RUNS = {
    "simulate": ("simulate", PLAIN),
    "filter": ("run", FILTER),
    "smoother": ("run", TWIN | {"assimilation": {"method": "esmda", "iterations": 2}}),
    "self-calibration": ("run", TWIN | {"assimilation": {"method": "ssc", "iterations": 1}}),
    "mixture": ("run", TWIN | {"models": MODELS}),
    "forecast": ("forecast", TWIN | {"forecast": FORECAST}),
    "capture": ("capture", TWIN | {"time": {"steady": True}, "capture": {"porosity": 0.2, "times": [10]}}),
}
SCORED = ["filter", "smoother", "self-calibration", "mixture", "forecast", "night/nights/2020-01-03"]


def results(folder):
    """The names in what a night and each of the runs write, and in their scores."""
    np.save(folder / "zones.npy", np.tile(np.arange(6) // 3, (4, 1)))
    np.save(folder / "factor.npy", [1, 0.9, 1.1, 1e-320, 0.8, 1.2, 0.95, 1.05])
    (folder / "heads.csv").write_text(HEADS)
    (folder / "night.toml").write_text(tomli_w.dumps(NIGHT))
    out = folder / "out"
    # The night has a process of its own, and comes before MPI starts in this one.
    night = ["cycle", folder / "night.toml", "--out", out / "night", "--until", "2020-01-03"]
    home = Path(gwda_hpc.__file__).parents[1]  # -m looks here first, and so finds the same code
    subprocess.run([sys.executable, "-m", "gwda_hpc", *night], cwd=home, check=True)
    for name, (method, keys) in RUNS.items():
        getattr(gwda_hpc.Case(keys, folder), method)(out / name)

    for path in out.rglob("*"):
        if names_in := READERS.get(path.name) or READERS.get(path.suffix):
            yield (place := f"file {path.relative_to(out)}")
            yield from (f"{place}: {each}" for each in names_in(path))
    for name in SCORED:
        scores = json.loads(gwda("score", str(out / name), "--json"))
        yield from (f"score {name}: {key}" for key in json_keys(scores))


def gwda(*words):
    """What the command prints. It runs in this process, which spares its start-up."""
    with (
        mock.patch("sys.argv", ["gwda", *words]),
        redirect_stdout(io.StringIO()) as printed,
        suppress(SystemExit),
    ):
        runpy.run_module("gwda_hpc", run_name="__main__")
    return printed.getvalue()


def netcdf_names(path):
    def names(group):
        yield from (f"{group.name} has {attribute}" for attribute in group.attrs)
        for variable in group.variables.values():
            yield f"{variable.name}({', '.join(variable.dimensions)})"
            yield from (f"{variable.name} has {attribute}" for attribute in variable.attrs)
        for inner in group.groups.values():
            yield from names(inner)

    with h5netcdf.File(path) as file:
        return list(names(file))


def json_keys(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield (inner_path := f"{path}.{key}".removeprefix("."))
            yield from json_keys(inner, inner_path)
    elif isinstance(value, list):
        for inner in value:
            yield from json_keys(inner, f"{path}[]")


def json_names(path):
    return json_keys(json.loads(path.read_text()))


def headings(path):
    return next(csv.reader(path.read_text().splitlines()))


READERS = {"results.nc": netcdf_names, "status.json": json_names, ".geojson": json_names, ".csv": headings}


def write_surface(path):
    if path.exists():
        sys.exit(f"{path} exists, and a release's surface is never made anew")
    with TemporaryDirectory() as folder:
        lines = {*results(Path(folder)), *command_line(), *case_keys(), *python_names()}
    path.write_text("".join(f"{line}\n" for line in sorted(lines)))
    print(f"wrote {path}, from {Path(gwda_hpc.__file__).parent}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write_surface(Path(sys.argv[1]))
