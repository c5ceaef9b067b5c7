"""Runs mf6 for the benchmarks, with the fastest solver settings that keep its heads within 1 mm of the exact ones."""

import re
import shutil
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from flopy.utils import HeadFile

from command import Cost, cost_of
from gwda_hpc.arrays import Floats

INSTALLED = bool(shutil.which("mf6"))
ALLOWED_ERROR = 1e-3  # m
ANY = 1e3  # m; a closure that the first iteration meets
IMS = """BEGIN options
END options
BEGIN nonlinear
  OUTER_DVCLOSE {outer_dvclose}
  OUTER_MAXIMUM 500
END nonlinear
BEGIN linear
  INNER_DVCLOSE {inner_dvclose}
  INNER_RCLOSE 1e9
  INNER_MAXIMUM 1000
  LINEAR_ACCELERATION {linear_acceleration}
  RELAXATION_FACTOR {relaxation_factor}
END linear
"""


@dataclass(frozen=True)
class Ims:
    """The settings of MODFLOW's solver that differ between the cases."""

    outer_dvclose: float
    inner_dvclose: float
    linear_acceleration: str
    relaxation_factor: float

    def cautious(self) -> "Ims":
        """With no more than the usual relaxation. Nearer to 1, mf6 breaks down on some models."""
        return replace(self, relaxation_factor=min(self.relaxation_factor, 0.97))

    def tightened(self, factor: float) -> "Ims":
        return replace(
            self, outer_dvclose=self.outer_dvclose / factor, inner_dvclose=self.inner_dvclose / factor
        )


# Found by a search. Residual closures, fewer inner iterations, under-relaxation, ILUT, scaling and reordering
# were slower or missed the heads.
FASTEST = {
    "confined": Ims(ANY, 2e-4, "cg", 0.997),
    "newton": Ims(0.1, 1e-4, "bicgstab", 0.997),
    "streams": Ims(0.01, 1e-4, "bicgstab", 0.997),
    **dict.fromkeys(["voronoi", "voronoi-disu"], Ims(0.1, 5e-5, "bicgstab", 0.6)),
    "transmissivity-mild": Ims(ANY, 3e-4, "cg", 1),
    "recharge-both-good": Ims(ANY, ANY, "bicgstab", 1),
    "multimodel": Ims(5e-3, ANY, "bicgstab", 1),
    "channels-s4": Ims(ANY, 5e-6, "cg", 1),
}


@dataclass(frozen=True)
class Run:
    cost: Cost
    profile: dict[str, float]  # CPU seconds in each of mf6's own sections
    error: float  # the largest at any saved step


def add_options(file: Path, *options: str) -> None:
    file.write_text(file.read_text().replace("BEGIN options", "\n".join(["BEGIN options", *options]), 1))


def solve(simulation: Path, settings: Ims) -> tuple[Cost, dict[str, float], Floats]:
    """Runs a copy of a simulation that FloPy wrote, without mf6's checks, progress or grid file.

    Returns the cost, the profile and the heads by saved step and cell, which are NaN where it is inactive.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(simulation, Path(scratch, "simulation"))
        next(folder.glob("*.ims")).write_text(IMS.format(**vars(settings)))
        add_options(folder / "mfsim.nam", "NOCHECK", "PROFILE_OPTION DETAIL")
        add_options(next(folder.glob("model.dis*")), "NOGRB")
        cost = cost_of(["mf6", "--silent"], folder)
        sections = re.findall(r"(\w[\w ]*?) *: *([\d.]+)s", (folder / "mfsim.lst").read_text())
        with HeadFile(folder / "model.hds") as file:
            heads = file.get_alldata()
    heads = np.where(abs(heads) < 1e29, heads, np.nan).reshape(len(heads), -1)
    return cost, {name: float(seconds) for name, seconds in sections}, heads


def exact_heads(simulation: Path, settings: Ims) -> Floats:
    """The heads with a closure of 1e-7 m, which are kept beside the simulation."""
    file = simulation / "exact.npy"
    if not file.exists():
        tight = replace(settings.cautious(), outer_dvclose=1e-7, inner_dvclose=1e-8)
        np.save(file, solve(simulation, tight)[-1])
    return np.load(file)


def largest_error(heads: Floats, exact: Floats) -> float:
    """The largest difference in the cells that have an exact head; NaN if one of those is missing."""
    return abs(heads.reshape(exact.shape) - exact)[np.isfinite(exact)].max()


def run(simulation: Path, settings: Ims) -> Run:
    """Runs mf6 and checks its heads. Where they miss, it says so and counts a run with tighter closures."""
    exact = exact_heads(simulation, settings)
    for factor in 1.5 ** np.arange(12):
        cost, profile, heads = solve(simulation, settings.tightened(factor))
        if (error := largest_error(heads, exact)) <= ALLOWED_ERROR:
            return Run(cost, profile, error)
        print(f"{simulation.name}: mf6 is {1e3 * error:.2f} mm out; tightening its closures", file=sys.stderr)
    sys.exit(f"{simulation}: mf6 does not come within {ALLOWED_ERROR} m of the exact heads")
