"""The stress packages. Each becomes one boundary over all the cells that any of its periods names."""

from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Indices, Mask
from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.history import History
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.periods import Period, array_periods, list_periods
from gwda_hpc.case.modflow.syntax.lists import record_error
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries import FixedHead, Term
from gwda_hpc.flow.boundaries.drain import Drain
from gwda_hpc.flow.boundaries.evapotranspiration import Evapotranspiration
from gwda_hpc.flow.boundaries.general_head import GeneralHead
from gwda_hpc.flow.boundaries.river import River
from gwda_hpc.flow.boundaries.specified_flow import SpecifiedFlow
from gwda_hpc.flow.boundaries.throttled_well import ThrottledWell
from gwda_hpc.flow.forcing import Forcing


class Stress(NamedTuple):
    section: str  # of a case, for which the package stands
    quantity: str  # that a parameter can multiply
    strength: str  # MODFLOW's name for the column that AUXMULTNAME multiplies
    columns: tuple[str, ...]


STRESSES = {
    "chd6": Stress("fixed_heads", "", "head", ("head",)),
    "wel6": Stress("wells", "rate", "q", ("q",)),
    "rch6": Stress("recharge", "recharge", "recharge", ("recharge",)),
    "evt6": Stress("evapotranspiration", "evapotranspiration", "rate", ("surface", "rate", "depth")),
    "ghb6": Stress("general_heads", "conductance", "cond", ("bhead", "cond")),
    "riv6": Stress("rivers", "conductance", "cond", ("stage", "cond", "rbot")),
    "drn6": Stress("drains", "conductance", "cond", ("elev", "cond")),
}
COUPLED = {
    "sfr6": Stress("rivers", "leakance", "", ()),
    "maw6": Stress("wells", "rate", "", ()),
    "lak6": Stress("lakes", "leakance", "", ()),
    "uzf6": Stress("recharge", "infiltration", "", ()),
}


class StressReader:
    """Reads the stress packages of one model. `checked` is false under MODFLOW's NOCHECK."""

    def __init__(self, cells: Cells, aquifer: Aquifer, timing: Timing, newton: bool, checked: bool) -> None:
        self._cells, self._aquifer, self._timing = cells, aquifer, timing
        self._newton, self._checked = newton, checked
        self._fixed: list[Period] = []  # of the CHD packages so far
        self._ever_fixed = np.zeros(len(cells.mesh), bool)
        self.listed: dict[str, dict[int, Indices]] = {}  # by package, as in its history
        # Packages of arrays with a later block that lacks IRCH or IEVT. At such a block MODFLOW fixes the flux in
        # the cells to which it has sunk, even if those above are wetted again. That state is out of a member's reach.
        self.sticking: list[str] = []

    def read(self, package: Package) -> tuple[Term, list[str]] | None:
        """The package's boundary, and its entries' boundnames if they have any. None if it is always empty."""
        roles = {
            option: f"aux {name}"
            for option in ("auxmultname", "auxdepthname")
            if (name := package.auxiliary_for(option))
        }
        periods = self._periods(package, list(roles.values()))
        history = History(periods, self._timing.edges, len(self._cells.mesh))
        if not len(history.cells):
            return None
        for period in periods:
            self._check(package, period, roles.get("auxmultname"))
        if package.kind == "chd6":
            self._check_fixed_once(periods)

        can_stick = "REWET" in package.blockers.features and "fixed_cell" not in package.options
        if can_stick and not all(period.has_cells for period in periods[1:]):
            self.sticking.append(package.name)

        self.listed[package.name], main = history.listed, STRESSES[package.kind].strength
        strength = history.strength(
            main,
            roles.get("auxmultname"),
            absent=np.nan if package.kind == "chd6" else 0.0,
            every_period=package.kind in ("wel6", "rch6"),
        )
        levels = {key: history.level(key) for key in periods[0].columns if key not in (main, *roles.values())}
        if onset := roles.get("auxdepthname"):
            levels["onset"] = history.level(onset)
        return self._boundary(package, history, strength, levels), history.boundnames

    def _periods(self, package: Package, auxiliary: list[str]) -> list[Period]:
        columns, options = list(STRESSES[package.kind].columns), package.options
        if as_arrays := options.get("readasarrays"):
            if len(self._cells.id_columns) == 1:
                raise as_arrays.error("READASARRAYS needs a grid with layers, DIS or DISV")
            for option in {"surf_rate_specified", "ts6"} & options.keys():
                raise options[option].error(f"{option.upper()} does not go with READASARRAYS")
            package.blocks.optional("dimensions")
            return list(array_periods(package, columns, columns + auxiliary, self._cells, self._timing))
        if line := options.get("tas6"):
            raise line.error("TAS6 needs READASARRAYS")
        sizes = package.dimensions("maxbound", **({"nseg": 1} if package.kind == "evt6" else {}))
        columns += [f"{stem}{joint}" for stem in ("pxdp", "petm") for joint in range(1, sizes.get("nseg", 1))]
        columns += ["petm0"] * ("surf_rate_specified" in options)
        wanted = columns + auxiliary
        return list(list_periods(package, columns, wanted, sizes["maxbound"], self._cells, self._timing))

    def _check(self, package: Package, period: Period, multiplier: str | None) -> None:
        """Refuse the values on which MODFLOW stops, where they have no meaning here either."""
        columns = period.columns

        def require(holds: Mask, message: str) -> None:
            if not holds.all():
                raise record_error(period.block, int(holds.all(axis=0).argmin()), message)

        if "cond" in columns and self._checked:
            require(columns["cond"] >= 0, "the conductance is negative")
            if multiplier:
                require(columns[multiplier] >= 0, "the multiplier of the conductance is negative")
        if "rbot" in columns and self._checked:
            require(columns["stage"] >= columns["rbot"], "the stage is below the river's bottom")
        elif "rbot" in columns and (columns["stage"] < columns["rbot"]).any():
            package.blockers.add(period.block.begin, "RIV", "a stage below the river's bottom")
        above = np.zeros((1, 1))
        for share in (values for key, values in columns.items() if key.startswith("pxdp")):
            require((share > 0) & (share >= above) & (share < 1), "PXDP must rise, and lie between 0 and 1")
            above = share

    def _check_fixed_once(self, periods: list[Period]) -> None:
        for period in periods:
            taken = np.ones(len(period.cells), bool)
            taken[np.unique(period.cells, return_index=True)[1]] = False
            for other in self._fixed if self._ever_fixed[period.cells].any() else ():
                if other.steps.start < period.steps.stop and period.steps.start < other.steps.stop:
                    taken |= np.isin(period.cells, other.cells)
            for record in np.flatnonzero(taken)[:1]:
                place = self._cells.mesh.describe(period.cells[record])
                raise record_error(period.block, record, f"{place} has a fixed head already")
        for period in periods:
            self._ever_fixed[period.cells] = True
        self._fixed += periods

    def _boundary(
        self, package: Package, history: History, strength: Forcing, levels: dict[str, Forcing]
    ) -> Term:
        name, cells, mesh = package.name, history.cells, self._cells.mesh
        sinks = "fixed_cell" not in package.options
        match package.kind:
            case "chd6":
                return FixedHead(name, cells, strength)
            case "wel6" if "auto_flow_reduce" in package.options:
                share = package.real("auto_flow_reduce")
                bottom = np.where(self._aquifer.convertible[cells], mesh.bottom[cells], -np.inf)
                span = (min(share, 1) if share > 0 else 0.1) * mesh.thickness[cells]
                return ThrottledWell(name, cells, strength, bottom, span)
            case "wel6":
                return SpecifiedFlow(name, cells, strength)
            case "rch6":
                return SpecifiedFlow(name, cells, strength.scaled(mesh.area[cells]), sinks=sinks)
            case "ghb6":
                return GeneralHead(name, cells, levels["bhead"], strength)
            case "riv6":
                return River(name, cells, levels["stage"], strength, levels["rbot"])
            case "drn6":
                return Drain(name, cells, levels["elev"], strength, levels.get("onset"), self._newton)
        at_surface = levels.pop("petm0", None)
        depths, rates = (
            tuple(each for key, each in levels.items() if key.startswith(stem)) for stem in ("pxdp", "petm")
        )
        rate = strength.scaled(mesh.area[cells])
        return Evapotranspiration(
            name, cells, rate, levels["surface"], levels["depth"], depths, rates, at_surface, sinks=sinks
        )
