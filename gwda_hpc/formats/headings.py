"""The words by which columns are known, in lower case and in order of preference."""

HEADINGS = {
    "site": ["site", "name", "well", "piezometer", "station", "oseries", "id"],
    "date": ["date", "datum", "peildatum", "lev_dt"],
    "clock": ["time", "zeit", "uhrzeit", "tijd", "lev_tm"],
    "time": [
        *(
            "datetime",
            "timestamp",
            "date/time",
            "date time",
            "zeitpunkt",
            "date",
            "datum",
            "peildatum",
            "lev_dt",
        ),
        *("time", "zeit", "tijd", "days", "day", "hours", "minutes", "seconds", "t"),
    ],
    "x": ["x", "easting"],
    "y": ["y", "northing"],
    "z": ["z"],
    "depth": ["depth"],
    "layer": ["layer"],
    "cell": ["cell", "node"],
    "error": ["error"],
    "offset_error": ["offset_error", "offset error"],
    "weight": ["weight"],
    "rain": ["rain", "precipitation", "rainfall"],
    "evaporation": ["evaporation", "evap", "et0", "eto", "pet"],
    "temperature": ["temperature", "tmean"],
    "temperature_min": ["temperature_min", "tmin"],
    "temperature_max": ["temperature_max", "tmax"],
    "humidity": ["humidity", "rh"],
    "wind": ["wind"],
    "radiation": ["radiation", "rs"],
    "value": ["value", "head", "level", "drawdown", "rate", "pressure", "depth"],
}
# Headings that stand for a name and a unit.
CODES = {"lev_va": ("depth", "ft"), "sl_lev_va": ("level", "ft")}
