"""Keeps account of the readings that a daily operation has used, to notice those that change afterwards."""

from typing import Any

import numpy as np

from gwda_hpc.arrays import Indices
from gwda_hpc.case.case import Case
from gwda_hpc.results.nights import Ledger


def extended(ledger: Ledger, case: Case) -> Ledger:
    """The ledger with the readings of `case` added."""
    (names, number), readings = _numbered(ledger, case), case.readings
    return Ledger(
        names,
        np.append(ledger.site, number[readings.site]),
        np.append(ledger.time, readings.time),
        np.append(ledger.value, readings.value),
    )


def revisions(ledger: Ledger, case: Case) -> dict[str, Any]:
    """How the readings that the files hold now differ from those that the ensemble was shown."""
    (_, site, time, value), current, readings = ledger, _numbered(ledger, case)[1], case.readings
    _, old, new = np.intersect1d(
        site + 1j * time, current[readings.site] + 1j * readings.time, return_indices=True
    )
    found = {
        "late": np.delete(readings.time, new),
        "corrected": time[old][value[old] != readings.value[new]],
        # A site that has been removed takes its readings with it, and that is no news.
        "withdrawn": np.delete(time, old)[np.isin(np.delete(site, old), current)],
    }
    if not len(times := np.concatenate(list(found.values()))):
        return {}
    return {kind: len(each) for kind, each in found.items()} | {
        "earliest": case.domain.clock.show(times.min())
    }


def _numbered(ledger: Ledger, case: Case) -> tuple[list[str], Indices]:
    """The ledger's names and the case's new ones, and the position there of each site. Letter case is ignored."""
    number = {name.casefold(): index for index, name in enumerate(ledger.names)}
    new = [name for name in case.sites.names if name.casefold() not in number]
    number |= {name.casefold(): index for index, name in enumerate(new, len(ledger.names))}
    return ledger.names + new, np.array([number[name.casefold()] for name in case.sites.names])
