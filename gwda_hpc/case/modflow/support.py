"""The packages and options that are understood. Any other is refused by name."""

GRIDS = ("dis6", "disv6", "disu6")
# These and their options write output, and nothing else.
OUTPUT_PACKAGES = ("oc6", "obs6")
# Models that take the flow as it is, unless a package that we refuse couples them back.
PASSIVE_MODELS = ("gwt6", "gwe6", "prt6")

# Options that leave the heads alone.
HARMLESS = {
    *(
        "print_input",
        "print_flows",
        "save_flows",
        "save_specific_discharge",
        "save_saturation",
        "nogrb",
        "grb6",
    ),
    *("export_array_ascii", "export_array_netcdf", "list", "obs6", "afrcsv", "auto_flow_reduce_csv", "mover"),
    *("netcdf_mesh2d", "netcdf_structured", "ncf6", "crs", "vertical_offset_tolerance", "dev_no_newton"),
    *("continue", "nocheck", "memory_print_option", "maxerrors", "profile_option", "hpc6"),
}
_PLACED = {"length_units", "xorigin", "yorigin", "angrot"}
_STRESS = {"auxiliary", "aux", "auxmultname", "boundnames", "ts6"}
_AREAL = {*_STRESS, "readasarrays", "fixed_cell", "tas6"}
OPTIONS = {
    "mfsim": set[str](),
    "tdis6": {"time_units", "start_date_time"},
    "gwf6": {"newton"},
    **dict.fromkeys(GRIDS, _PLACED),
    "npf6": {"alternative_cell_averaging", "thickstrt", "variablecv", "perched", "k22overk", "k33overk"},
    "sto6": {"storagecoefficient", "ss_confined_only"},
    "ic6": set[str](),
    "hfb6": set[str](),
    **dict.fromkeys(["chd6", "riv6", "ghb6"], _STRESS),
    "wel6": {*_STRESS, "auto_flow_reduce"},
    "drn6": {*_STRESS, "auxdepthname"},
    "rch6": _AREAL,
    "evt6": {*_AREAL, "surf_rate_specified"},
}
