"""Which quantity each site and each reading of a results file is of."""

from dataclasses import dataclass
from typing import Any, Self

import h5py
import numpy as np

from gwda_hpc.arrays import Indices, Mask
from gwda_hpc.results.file import ResultsWriter, text

# The variables that are written here, by group.
QUANTITY_VARIABLES = {"sites": ("quantity",), "readings": ("quantity", "is_drawdown")}


@dataclass(frozen=True, eq=False)
class Quantities:
    """The names and units of a file's quantities. Sites and readings refer to them by position."""

    names: list[str]
    units: list[str]
    of_site: Indices
    of_reading: Indices

    @classmethod
    def read(cls, file: h5py.File) -> Self:
        none = np.zeros(0, int)
        if (flags := file.get("sites/quantity")) is None:  # the first release knew only these two
            length, sites = text(file["top"].attrs["units"]), np.zeros(len(file.get("site", ())), int)
            return cls(["head", "drawdown"], [length] * 2, sites, file.get("readings/is_drawdown", none)[:])
        names = [word.replace("_", " ") for word in text(flags.attrs["flag_meanings"]).split()]
        return cls(
            names,
            text(flags.attrs["flag_units"]).split(", "),
            flags[:],
            file.get("readings/quantity", none)[:],
        )

    @property
    def common_units(self) -> str:
        """The units of an array that holds all of them."""
        return " or ".join(dict.fromkeys(self.units))

    @property
    def pooled_units(self) -> str:
        """The units of the readings that are scored together: those of the first quantity that has any."""
        return self.units[self.of_reading.min()] if len(self.of_reading) else self.units[0]

    @property
    def is_pooled(self) -> Mask:
        """Which readings have those units."""
        return (np.array(self.units) == self.pooled_units)[self.of_reading]

    def write_sites(self, writer: ResultsWriter) -> None:
        writer.put("sites/quantity", ("site",), self.of_site.astype(np.int8), **self._flags())

    def write_readings(self, writer: ResultsWriter) -> None:
        writer.put("readings/quantity", ("reading",), self.of_reading.astype(np.int8), **self._flags())
        writer.put(
            "readings/is_drawdown", ("reading",), (np.array(self.names) == "drawdown")[self.of_reading]
        )

    def _flags(self) -> dict[str, Any]:
        return {
            "flag_values": np.arange(len(self.names), dtype=np.int8),
            "flag_meanings": " ".join(name.replace(" ", "_") for name in self.names),
            "flag_units": ", ".join(self.units),
        }
