"""Localized analyses. Each gives the change of a slab: all members' values at some points.

Making one is collective over the ranks that share the readings. Each then has all that it needs for its own slabs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from gwda_hpc.arrays import Floats, blocks
from gwda_hpc.assimilation import patches
from gwda_hpc.assimilation.innovations import Innovations, spectrum
from gwda_hpc.assimilation.localization import Reach, significance
from gwda_hpc.assimilation.ranks import ALONE, Ranks
from gwda_hpc.assimilation.tapering import solve_tapered
from gwda_hpc.heartbeat import HEARTBEAT

CHUNK = 512  # columns that share one list of readings within reach
ACROSS_TRANSFORM, ACROSS_GAIN = 8, 4  # patches to a reach, at least


class LocalAnalysis(Protocol):
    """An analysis that gives the change of a slab, (members, n), whose columns lie at `points`, (n, 3)."""

    def change(self, slab: Floats, points: Floats) -> Floats: ...


class TaperedGain:
    """The stochastic analysis with both covariances tapered: equation 7 of Li et al. (2011)."""

    def __init__(self, innovations: Innovations, sites: Floats, reach: Reach, ranks: Ranks = ALONE) -> None:
        """`ranks` share the work of solving."""
        innovations = innovations.compressed()
        self._sites, self._site, self._reach = sites, innovations.every_site, reach
        self._anomalies = innovations.joined(innovations.anomalies)
        misfits = innovations.joined(innovations.perturbed / innovations.norm)
        self._weights = solve_tapered(self._anomalies, misfits, self._site, sites, reach, ranks)

    def change(self, slab: Floats, points: Floats) -> Floats:
        change = np.empty(slab.shape)
        for columns in blocks(slab.shape[1], CHUNK):
            HEARTBEAT.beat(lambda: "the analysis, with tapered covariances")
            near = np.flatnonzero(self._reach.may_touch(self._sites, points[columns])[self._site])
            sites, site = np.unique(self._site[near], return_inverse=True)
            covariance = self._anomalies[near] @ slab[:, columns]
            covariance *= self._reach.taper(self._sites[sites], points[columns])[site]
            np.matmul(self._weights[near].T, covariance, out=change[:, columns])
        return change


@dataclass(frozen=True, eq=False)
class PatchGain:
    """The stochastic analysis for each patch of points, with far readings' errors enlarged (Sakov and Bertino, 2011).

    Its work and memory grow as the readings do. The arrays have a row for each reading.
    """

    anomalies: Floats  # of the members that make the gain
    misses: Floats  # of those that it changes, over the norm,
    noise: Floats  # and likewise their perturbations
    places: Floats
    reach: Reach

    @classmethod
    def of(cls, innovations: Innovations, sites: Floats, reach: Reach) -> Self:
        innovations = innovations.compressed()
        joined, norm = innovations.joined, innovations.norm
        return cls(
            joined(innovations.anomalies),
            joined(innovations.misses / norm),
            joined(innovations.noise / norm),
            sites[innovations.every_site],
            reach,
        )

    def change(self, slab: Floats, points: Floats) -> Floats:
        members, change = len(slab), np.zeros((slab.shape[1], self.misses.shape[1]))
        anomalies = np.ascontiguousarray((slab - slab.mean(axis=0)).T)
        for columns, near, roots in patches.within_reach(
            points, self.places, self.reach, members, ACROSS_GAIN
        ):
            B, misfits, X = self.anomalies[near], self.misses[near], anomalies[columns]
            B *= roots
            misfits *= roots
            misfits += self.noise[near]
            if columns.shape[1] <= members:
                change[columns] = _gain(B, X) @ misfits
            else:
                change[columns] = X @ (_gain(B, np.identity(members)[None]) @ misfits)
        return change.T


def _gain(B: Floats, X: Floats) -> Floats:
    """X B^T (B B^T + I)^-1 for each patch, solved among the readings or the members, whichever are fewer."""
    readings, members = B.shape[1:]
    if readings <= members:
        return _turned(np.linalg.solve(B @ _turned(B) + np.identity(readings), B @ _turned(X)))
    return _turned(B @ np.linalg.solve(_turned(B) @ B + np.identity(members), _turned(X)))


@dataclass(frozen=True, eq=False)
class ScreenedGain:
    """The stochastic analysis, with each covariance cut down unless it stands out of its sampling error.

    The readings are first decorrelated by the symmetric root of S^T S + I, which leaves each as near to its
    site as can be. Their sampling errors are then independent, and screening one does not upset the others.
    """

    regression: Floats  # (readings, members)
    misfits: Floats  # (readings, the members that it changes)
    ranks: Ranks  # over which the readings are spread; `change` is collective over them

    @classmethod
    def made(cls, S: Floats, misfits: Floats, ranks: Ranks = ALONE) -> Self:
        """The members with the anomalies `S` make the gain. It changes those with these `misfits`, over their norm."""
        U, squares = spectrum(S, ranks)
        along, root = U.T @ S, np.sqrt(1 + squares)
        regression = along.T @ (U / root).T
        shared = ranks.add_up(along @ misfits.T) / (root * (1 + root))[:, None]
        return cls(regression, misfits.T - along.T @ shared, ranks)

    @classmethod
    def of(cls, innovations: Innovations) -> Self:
        innovations = innovations.compressed()
        return cls.made(innovations.anomalies, innovations.perturbed / innovations.norm, innovations.ranks)

    def joined(self) -> "ScreenedGain":
        """The gain with all readings on every rank, for slabs that differ between them."""
        regression, misfits = (np.ascontiguousarray(each) for each in (self.regression, self.misfits))
        return ScreenedGain(self.ranks.joined(regression), self.ranks.joined(misfits), ALONE)

    def change(self, slab: Floats, points: Floats) -> Floats:
        change = np.zeros((self.misfits.shape[1], slab.shape[1]))
        sizes = _sizes(self.regression)
        for columns in blocks(slab.shape[1], CHUNK):
            HEARTBEAT.beat(lambda: "the analysis, screened by correlation")
            anomalies = slab[:, columns] - slab[:, columns].mean(axis=0)
            for some in blocks(len(sizes), CHUNK):
                gain = self.regression[some] @ anomalies
                gain *= significance(_correlation(sizes[some], anomalies, gain), len(slab))
                change[:, columns] += self.misfits[some].T @ gain
        return self.ranks.add_up(change)


class LocalTransform:
    """The LETKF (Hunt et al., 2007): for each patch of points an ETKF, with far readings' errors enlarged."""

    def __init__(self, innovations: Innovations, sites: Floats, reach: Reach | None) -> None:
        """Without a `reach`, each point weighs the readings by its correlation with them."""
        innovations = innovations.compressed()
        self._anomalies = innovations.joined(innovations.anomalies)
        self._mean = innovations.joined(innovations.mean / innovations.norm)
        self._places, self._reach = sites[innovations.every_site], reach

    def change(self, slab: Floats, points: Floats) -> Floats:
        anomalies = np.ascontiguousarray((slab - slab.mean(axis=0)).T)
        change = np.zeros(anomalies.shape)
        for batch in (
            patches.within_reach(points, self._places, self._reach, len(slab), ACROSS_TRANSFORM)
            if self._reach
            else self._by_correlation(anomalies)
        ):
            change[batch.columns] = self._transformed(batch, anomalies[batch.columns])
        return change.T

    def _by_correlation(self, anomalies: Floats) -> Iterator[patches.Batch]:
        (points, members), sizes = anomalies.shape, _sizes(self._anomalies)
        for some in blocks(points, min(patches.BATCH // len(sizes), CHUNK)):
            own = anomalies[some].T
            weights = significance(_correlation(sizes, own, self._anomalies @ own), members).T
            columns = np.arange(some.start, some.stop)[:, None]
            yield from patches.batches(columns, np.arange(len(sizes)), weights, members)

    def _transformed(self, batch: patches.Batch, X: Floats) -> Floats:
        """The change of the anomalies X, (patches, points, members), from the smaller of B B^T and B^T B."""
        B, d = self._anomalies[batch.near], _turned(self._mean[batch.near, None] * batch.roots)
        B *= batch.roots
        among_readings = B.shape[1] <= B.shape[2]
        squares, vectors = np.linalg.eigh(B @ _turned(B) if among_readings else _turned(B) @ B)
        total = 1 + np.maximum(squares, 0)[:, None]
        if among_readings:
            basis, pull, shrinking = _turned(vectors) @ B, d @ vectors, 1 / (np.sqrt(total) + total)
        else:
            basis, pull, shrinking = _turned(vectors), d @ B @ vectors, 1 - 1 / np.sqrt(total)
        along = X @ _turned(basis)
        return along @ _turned(pull / total) - (along * shrinking) @ basis


def _turned(matrices: Floats) -> Floats:
    return matrices.swapaxes(1, 2)


def _sizes(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("rm,rm->r", rows, rows))


def _correlation(sizes: Floats, columns: Floats, products: Floats) -> Floats:
    """Of centred rows of these `sizes` with centred columns, given their products."""
    return products / np.maximum(sizes[:, None] * np.linalg.norm(columns, axis=0), 1e-300)
