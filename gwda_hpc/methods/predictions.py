"""Brings all members' predictions of a reading together on one rank."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.innovations import are_spread
from gwda_hpc.assimilation.ranks import ALONE, Ranks
from gwda_hpc.parallel.ensemble import Ensemble


class Predictions:
    """All members' predictions of this rank's readings. Making them is collective.

    Of a few readings every rank has all. Many are spread over the `ranks` by whole sites, in the sites' order.
    """

    def __init__(self, ensemble: Ensemble, rows: Floats, site: Indices) -> None:
        """`rows` are what this rank's members predict for readings at these sites."""
        self._ensemble, self.count, self._parts = ensemble, len(site), None
        self.ranks: Ranks = ALONE
        self.own: Indices = np.arange(len(site))  # the positions of this rank's readings, ascending
        if are_spread(ensemble.size, len(site)):
            self.ranks = comm = ensemble.comm
            counts = np.bincount(site)
            owner = ((np.cumsum(counts) - counts) * comm.size // len(site))[site]
            ends = np.cumsum(np.bincount(owner, minlength=comm.size))
            self._parts = np.split(np.argsort(owner, kind="stable"), ends[:-1])
            self.own = self._parts[comm.rank]
        self.values = self.dealt(rows)  # (members, own)

    def dealt(self, rows: Floats) -> Floats:
        """All members' values at this rank's readings, from its members' at all readings. Collective."""
        return self._ensemble.deal(rows, self._parts) if self._parts else self._ensemble.gather(rows)

    def mean(self, values: Floats) -> float:
        """The mean over all readings of a value at each of this rank's. Collective."""
        return float(self.ranks.add_up(np.array([values.sum()]))[0] / self.count)
