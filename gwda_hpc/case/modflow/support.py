"""Which of MODFLOW 6's packages and options the native engine takes, and the blockers that the others are."""

from dataclasses import dataclass
from pathlib import Path

from gwda_hpc.case.modflow.syntax.lines import Line
from gwda_hpc.errors import InputError

GRIDS = ("dis6", "disv6", "disu6")
# These and their options write output, and nothing else.
OUTPUT_PACKAGES = ("oc6", "obs6")
# Models that take the flow as it is, unless a package couples them back.
PASSIVE_MODELS = ("gwt6", "gwe6", "prt6")
UNSUPPORTED_PACKAGES = ("api6", "buy6", "csub6", "lak6", "mvr6", "uzf6", "vsc6")
COUPLING_PACKAGES = ("buy6", "vsc6")
# The blockers that MODFLOW's library does not lift either. API needs the user's own driver.
BEYOND_BOTH = ("GWF", "CHF", "OLF", "SWF", "API", "NETCDF")

# Options that leave the heads alone.
HARMLESS = {
    *("print_input", "print_flows", "save_flows", "save_specific_discharge", "save_saturation", "list"),
    *("nogrb", "grb6", "export_array_ascii", "export_array_netcdf", "obs6", "afrcsv", "auto_flow_reduce_csv"),
    *("netcdf_mesh2d", "netcdf_structured", "ncf6", "crs", "vertical_offset_tolerance", "mover"),
    *("continue", "nocheck", "memory_print_option", "maxerrors", "profile_option", "hpc6"),
}
_PLACED = {"length_units", "xorigin", "yorigin", "angrot"}
_STRESS = {"auxiliary", "auxmultname", "boundnames", "ts6"}
_AREAL = {*_STRESS, "readasarrays", "fixed_cell", "tas6"}
_ADVANCED = {"auxiliary", "boundnames", "ts6", "budget", "budgetcsv"}
_VERTICAL = {"variablecv", "dewatered"}
# The options that are understood, for each kind of file that is.
OPTIONS = {
    "mfsim": set[str](),
    "tdis6": {"time_units", "start_date_time"},
    "gwf6": {"newton", "under_relaxation"},
    "gwf6-gwf6": {"auxiliary", "boundnames", "cell_averaging", "newton", *_VERTICAL},
    **dict.fromkeys(GRIDS, _PLACED),
    "npf6": {"alternative_cell_averaging", "thickstrt", "perched", "k22overk", "k33overk", *_VERTICAL}
    | {"highest_cell_saturation", "dev_omega"},  # MODFLOW 6.6.2 reads the last, and then overrules it
    "sto6": {"storagecoefficient", "ss_confined_only"},
    "ic6": set[str](),
    "hfb6": set[str](),
    "chd6": {*_STRESS, "dev_no_newton"},
    **dict.fromkeys(["riv6", "ghb6"], _STRESS),
    "wel6": {*_STRESS, "auto_flow_reduce"},
    "drn6": {*_STRESS, "auxdepthname"},
    "rch6": _AREAL,
    "evt6": {*_AREAL, "surf_rate_specified"},
    "sfr6": {
        *_ADVANCED,
        *(
            "unit_conversion",
            "length_conversion",
            "time_conversion",
            "print_stage",
            "stage",
            "package_convergence",
        ),
        *("maximum_iterations", "maximum_picard_iterations", "maximum_depth_change"),
        *("dev_no_check", "dev_no_final_check"),
    },
    "tab6": set[str](),
    "maw6": {
        *_ADVANCED,
        *("no_well_storage", "flow_correction", "flowing_wells", "dev_peaceman_effective_radius"),
        *("print_head", "head", "maw_flow_reduce_csv", "shutdown_theta", "shutdown_kappa"),
    },
    "gnc6": {"explicit", "i2kn"},  # these change how MODFLOW iterates
}
# Options that MODFLOW has and that change the heads, or the form of the input.
UNSUPPORTED_OPTIONS = {
    "tdis6": {"ats6"},
    "gwf6": {"netcdf"},
    "gwf6-gwf6": {"xt3d", "gnc6", "mvr6", "dev_interfacemodel_on"},
    "npf6": {"xt3d", "rewet", "tvk6", "dev_no_newton"},
    "sto6": {"tvs6", "dev_original_specific_storage", "dev_oldstorageformulation"},
    "drn6": {"dev_cubic_scaling"},
    "sfr6": {"storage", "dev_storage_weight"},
    "maw6": {"non_vertical_wells"},
}


@dataclass(frozen=True)
class Blocker:
    """Something in a simulation that would change its heads, and that the native engine does not do."""

    feature: str  # MODFLOW's word for it: "SFR", "XT3D"
    description: str
    file: Path
    line: int

    def __str__(self) -> str:
        return f"{self.file}: {self.description} is not supported (line {self.line})"


class Blockers(list[Blocker]):
    """The blockers found while a simulation is read, collected so that one refusal can name them all."""

    def add(self, line: Line, feature: str, description: str) -> None:
        self.append(Blocker(feature, description, line.file.path, line.number))

    @property
    def features(self) -> list[str]:
        return list(dict.fromkeys(each.feature for each in self))

    @property
    def beyond_both(self) -> list[Blocker]:
        return [each for each in self if each.feature in BEYOND_BOTH]


class UnsupportedError(InputError):
    """The refusal of a simulation for its blockers. `fault` is an error that ended the search for more."""

    def __init__(self, blockers: list[Blocker], fault: InputError | None = None, advice: str = "") -> None:
        self.blockers, self.fault = blockers, fault
        self.is_final = any(each.feature in BEYOND_BOTH for each in blockers)
        alike: dict[str, list[Blocker]] = {}
        for blocker in blockers:
            alike.setdefault(blocker.description, []).append(blocker)
        lines = [
            f"{first}" + f", and {len(more)} more like it" * bool(more) for first, *more in alike.values()
        ]
        lines += [f"and the reading ended at {fault}"] if fault else []
        lines += [advice] * bool(advice)
        super().__init__("\n  ".join(["the heads would be wrong without these features:", *lines]))
