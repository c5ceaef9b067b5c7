"""Case files that a user could have written, with the data that they need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from pathlib import Path
from string import Template

from gwda_hpc.errors import InputError, RunError, suggest
from gwda_hpc.results.publishing import publish

Files = dict[str, bytes]

CHANNEL_SCENARIOS = [
    *(
        f"{flow} flow, {prior} prior, {treatment}"
        for flow in ("parallel", "radial")
        for prior, treatment in [
            ("right", "no readings"),
            ("wrong", "no readings"),
            ("right", "plain"),
            ("right", "localized"),
            ("wrong", "plain"),
            ("wrong", "localized"),
        ]
    ),
    *(f"parallel flow, {prior} prior, 32 sites" for prior in ("right", "wrong")),
]
RIVER_SCENARIOS = {"0.1": "no readings"} | {
    f"{readings}.{updated}": f"{sites}; updates {what}"
    for readings, sites in enumerate(["87 sites daily", "43 sites daily", "87 sites every tenth day"], 1)
    for updated, what in enumerate(["heads", "heads and K", "heads and leakage", "heads, K and leakage"], 1)
}


@dataclass(frozen=True)
class Example:
    summary: str
    make: Callable[[], Files]  # the main file first


def _case(template: str, **values: object) -> Files:
    text = files(__name__).joinpath(f"{template}.toml").read_text()
    return {"case.toml": Template(text).substitute(values).encode()}


def _transmissivity(heterogeneity: str, variance: float) -> Files:
    from gwda_hpc.examples import transmissivity

    return _case("transmissivity", heterogeneity=heterogeneity, variance=variance) | transmissivity.data()


def _recharge(unknown: str, prior: str) -> Files:
    from gwda_hpc.examples import recharge

    return _case("recharge", **recharge.sections(unknown, prior)) | recharge.data()


def _channels(number: int) -> Files:
    from gwda_hpc.examples import channels

    return _case("channels", **channels.sections(number, CHANNEL_SCENARIOS[number - 1])) | channels.data(
        number > 12
    )


def _rival_priors() -> Files:
    from gwda_hpc.examples import recharge

    made = _recharge("both", "good")
    return made | {
        "case.toml": made["case.toml"].replace(b"good prior", b"good or the wrong prior")
        + recharge.rivals().encode()
    }


def _river_well_field(scenario: str) -> Files:
    from gwda_hpc.examples import river_well_field

    return _case("river_well_field", **river_well_field.sections(scenario)) | river_well_field.data()


def _multimodel() -> Files:
    from gwda_hpc.examples import multimodel

    return _case("multimodel", **multimodel.sections()) | multimodel.data()


def _inclusion() -> Files:
    import numpy as np

    from gwda_hpc.examples.fields import npy

    return _case("inclusion") | {
        "conductivity.npy": npy(np.pad(np.full((12, 12), 0.1), 14, constant_values=10))
    }


EXAMPLES = {
    "demo": Example("a small twin: two wells beside a river, in seconds", partial(_case, "demo")),
    "baseflow": Example(
        "a gauge parts recharge from conductivity; stream depletion", partial(_case, "baseflow")
    ),
    "transmissivity-mild": Example(
        "Hendricks Franssen and Kinzelbach (2009) at full size; ln T has variance 1",
        partial(_transmissivity, "mild", 0.1886),
    ),
    "transmissivity-strong": Example(
        "the same; ln T has variance 2.7", partial(_transmissivity, "strong", 0.509)
    ),
    "lorenz96": Example(
        "the filter on a model written in Python",
        lambda: {"lorenz96.py": files(__name__).joinpath("lorenz96.py").read_bytes()},
    ),
    **{
        f"channels-s{number}": Example(f"Li et al. (2011), S{number}: {scenario}", partial(_channels, number))
        for number, scenario in enumerate(CHANNEL_SCENARIOS, 1)
    },
    **{
        f"river-well-field-{name}": Example(
            f"Hendricks Franssen et al. (2011): {what}", partial(_river_well_field, name)
        )
        for name, what in RIVER_SCENARIOS.items()
    },
    "multimodel": Example("Xue (2015): four conceptual models of a basin, and their weights", _multimodel),
    "rival-priors": Example("the good and the wrong prior of recharge-both as rival models", _rival_priors),
    "inclusion": Example(
        "a steady water table around a square of low conductivity; for simulate", _inclusion
    ),
    **{
        f"recharge-{unknown}-{prior}": Example(
            f"Erdal and Cirpka (2015): {what} from the {prior} prior", partial(_recharge, unknown, prior)
        )
        for unknown, what in {
            "r": "recharge",
            "k": "conductivity",
            "both": "recharge and conductivity",
        }.items()
        for prior in ("good", "random", "wrong")
    },
}


def write_example(name: str, folder: Path, force: bool = False) -> Path:
    if name not in EXAMPLES:
        raise InputError(f"no example '{name}'; {suggest(name, EXAMPLES)}")
    return write_files(EXAMPLES[name].make(), folder, force)


def write_files(made: Files, folder: Path, force: bool) -> Path:
    """Write an example's files, and return the path of the first. Other content is replaced only with `force`."""
    contents = {folder / file: content for file, content in made.items()}
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content and not force:
                raise InputError(f"{path} exists; choose another folder, or replace it with --force")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            publish(path, content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    except RunError as error:
        raise InputError(str(error)) from None
    return next(iter(contents))
