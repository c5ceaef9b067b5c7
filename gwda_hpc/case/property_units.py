"""The properties that a parameter can set, each with its units in the case's length L and time T."""

AQUIFER_PROPERTIES = {
    "conductivity": "{L} {T}-1",
    "specific_storage": "{L}-1",
    "specific_yield": "1",
    "horizontal_anisotropy": "1",
    "vertical_anisotropy": "1",
}
LEVELS = ("stage", "head", "elevation")
BOUNDARY_PROPERTIES = {
    "recharge": "{L} {T}-1",
    "evapotranspiration": "{L} {T}-1",
    "infiltration": "{L} {T}-1",
    "amplitude": "1",
    "rate": "{L}3 {T}-1",
    "conductance": "{L}2 {T}-1",
    "leakance": "{T}-1",
    "inflow": "{L}3 {T}-1",
    **dict.fromkeys(LEVELS, "{L}"),
}
PROPERTIES = AQUIFER_PROPERTIES | BOUNDARY_PROPERTIES
