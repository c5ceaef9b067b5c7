"""Solves with the tapered covariance of the readings, which no rank holds whole unless it is small."""

import numpy as np
from scipy import linalg

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.assimilation.localization import Reach
from gwda_hpc.assimilation.ranks import Ranks

MOST_TAPERED = 4000  # readings, or their principal components; the work grows with the cube of their number
MOST_SITES = 500  # whose series an automatic localization may cut down to so many components
PANEL = 256  # columns


def solve_tapered(
    anomalies: Floats, misfits: Floats, site: Indices, sites: Floats, reach: Reach, ranks: Ranks
) -> Floats:
    """(taper * S^T S + I)^-1 D^T, where `anomalies` are S^T and `misfits` D^T, (readings, members). Collective.

    The panels of the Cholesky factor are dealt out to the ranks in turn, and so are the members.
    """

    def lower_part(panel: slice) -> Floats:
        covariance = anomalies[panel.start :] @ anomalies[panel].T
        present, own = np.unique(site[panel.start :], return_inverse=True)
        covariance *= reach.taper(sites[present], sites[site[panel]])[own]
        covariance[np.diag_indices(covariance.shape[1])] += 1
        return covariance

    count = len(site)
    if count <= 2 * PANEL or reach.period:  # a taper on a ring need not be positive definite
        return linalg.solve(lower_part(slice(0, count)), misfits, assume_a="sym" if reach.period else "pos")

    panels = list(blocks(count, PANEL))
    held = {number: lower_part(panels[number]) for number in range(ranks.rank, len(panels), ranks.size)}
    solved = misfits[:, ranks.rank :: ranks.size].copy()

    def shared(number: int) -> tuple[Floats, Floats]:
        """A panel of the factor: its triangle, and all below that."""
        start, stop = panels[number].start, panels[number].stop
        part = held[number] if number in held else np.empty((count - start, stop - start))
        ranks.share(part, number % ranks.size)
        return part[: stop - start], part[stop - start :]

    for number, panel in enumerate(panels):
        if number in held:
            triangle, below = np.split(held[number], [panel.stop - panel.start])
            triangle[:] = linalg.cholesky(triangle, lower=True)
            below[:] = _substitute(triangle, below.T).T
        triangle, below = shared(number)
        for later in (each for each in held if each > number):
            rows = below[panels[later].start - panel.stop :]
            held[later] -= rows @ rows[: held[later].shape[1]].T
        solved[panel] = _substitute(triangle, solved[panel])
        solved[panel.stop :] -= below @ solved[panel]
    for number, panel in reversed(list(enumerate(panels))):
        triangle, below = shared(number)
        solved[panel] = _substitute(triangle, solved[panel] - below.T @ solved[panel.stop :], "T")

    weights = np.zeros(misfits.shape)
    weights[:, ranks.rank :: ranks.size] = solved
    return ranks.add_up(weights)


def _substitute(triangle: Floats, right: Floats, transposed: str = "N") -> Floats:
    return linalg.solve_triangular(triangle, right, transposed, lower=True) if right.size else right
