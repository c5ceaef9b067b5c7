"""Finds the sites whose readings neither the prior nor their neighbours can explain, as after a wrong datum."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask

NEIGHBOURS = 5
FEWEST_SITES = 3  # of two that disagree, either may be the wrong one
OWN_SHARE = 0.05  # of a site's variance that is taken to be its own, whatever a small ensemble says
# A site comes into conflict if it is off by so many times
SURPRISE = 6.0  # the deviation that its neighbours leave,
WIDTHS = 2.0  # and the widest spread that it has had.
ERRORS = 4.0  # A spread counts as no less than so many errors.
FAR = 4.0  # times the miss of the median site
MOST_COMPARED = 1000  # sites, among which each looks for its neighbours


def site_means(predicted: Floats, values: Floats, error: Floats, series: Indices) -> tuple[Floats, Floats]:
    """Each member's mean miss of each series, (members, series), and the error of one reading there.

    An offset shows best where the members agree, so those readings count most.
    """
    weights = 1 / (predicted.var(axis=0) + error**2)
    weights /= np.bincount(series, weights)[series]
    order = np.argsort(series, kind="stable")
    misses = (weights * (values - predicted))[:, order]
    if series.max(initial=-1) + 1 < len(series):
        misses = np.add.reduceat(misses, np.flatnonzero(np.diff(series[order], prepend=-1)), axis=1)
    return misses, np.sqrt(np.bincount(series, weights * error**2))


def surprises(misses: Floats, error: Floats) -> Floats:
    """The size of each site's mean miss, in standard deviations."""
    return abs(misses.mean(axis=0)) / np.hypot(misses.std(axis=0, ddof=1), error)


def districts(points: Floats) -> list[Indices]:
    """The sites at these points, halved across their longer side until each part has few enough to compare."""
    if len(points) <= MOST_COMPARED:
        return [np.arange(len(points))]
    plan = np.nan_to_num(points[:, :2])
    halves = np.array_split(np.argsort(plan[:, np.ptp(plan, axis=0).argmax()], kind="stable"), 2)
    return [half[part] for half in halves for part in districts(points[half])]


def offsets(misses: Floats, error: Floats, widest: Floats, known: Mask, witnesses: Floats) -> Floats:
    """The likely offset of each site that is in conflict, and zero for the others.

    `misses` are each member's, (members, sites). A site that is `known` to be in conflict stays so until its offset
    is within its `widest` spread. `witnesses` are the surprises at these sites, or at others that were read lately.
    """
    mean, anomalies = misses.mean(axis=0), (misses - misses.mean(axis=0)) / np.sqrt(len(misses) - 1)
    deviation = np.hypot(np.linalg.norm(anomalies, axis=0), error)
    width, found, trusted = np.hypot(widest, ERRORS * error), np.zeros(len(mean)), ~known
    # An ensemble that is too sure of itself, or whose prior is off, is surprised everywhere.
    usual = max(1.5 * float(np.median(witnesses)), 1.0) if len(witnesses) >= FEWEST_SITES else np.inf

    own = OWN_SHARE * deviation**2 + error**2
    judged: dict[int, tuple[float, float, Indices]] = {}  # each holds while the neighbours are trusted

    def unexplained(site: int) -> tuple[float, float]:
        """What the best correlated of the trusted sites leave of this one's miss, and the deviation to expect."""
        if np.count_nonzero(trusted) - trusted[site] < FEWEST_SITES - 1:
            return mean[site], deviation[site]
        if site not in judged or not trusted[judged[site][2]].all():
            judged[site] = by_neighbours(site, np.flatnonzero(trusted & (np.arange(len(mean)) != site)))
        return judged[site][:2]

    def by_neighbours(site: int, others: Indices) -> tuple[float, float, Indices]:
        shared = (anomalies[:, site] @ anomalies)[others]
        best = np.argsort(-abs(shared) / deviation[others], kind="stable")[
            : min(NEIGHBOURS, len(misses) // 4 + 1)
        ]
        near = others[best]
        weights = np.linalg.solve(
            anomalies[:, near].T @ anomalies[:, near] + np.diag(own[near]), shared[best]
        )
        left = anomalies[:, site] @ anomalies[:, site] + own[site] - weights @ shared[best]
        return mean[site] - weights @ mean[near], np.sqrt(left), near

    # The worst first, since it makes its neighbours look wrong too.
    while len(suspects := np.flatnonzero(trusted & (abs(mean) > width))):
        offset, expected = np.transpose([unexplained(site) for site in suspects])
        surprise = np.where(abs(offset) > WIDTHS * width[suspects], abs(offset) / expected, 0)
        if surprise.max() < SURPRISE * usual:
            break
        trusted[suspects[surprise.argmax()]] = False
    for site in np.flatnonzero(~trusted):
        offset = unexplained(site)[0]
        found[site] = offset if abs(offset) > width[site] else 0
    return found


def far_misses(
    site: Indices, values: Floats, simulated: Floats, error: Floats
) -> tuple[Indices, Floats, Mask]:
    """The sites of these readings, the median miss of one run at each, and whether that is far.

    One run has no spread to judge by. A miss is far if it dwarfs the site's errors and the median site's miss, and
    exceeds what the run moves there, which a wrong conductivity might explain. Where half of the sites are off alike,
    it must exceed the range of the run over all sites.
    """
    order = np.argsort(site, kind="stable")
    sites, starts = np.unique(site[order], return_index=True)
    rows = (
        (np.median(values[own] - simulated[own]), np.median(error[own]), np.ptp(simulated[own]))
        for own in np.split(order, starts[1:])
    )
    miss, error, motion = np.transpose(list(rows))
    usual = min(FAR * np.median(abs(miss)), np.ptp(simulated))
    return sites, miss, abs(miss) > np.maximum(np.maximum(2 * FAR * error, motion / 2), usual)
