"""Localized analyses. Each gives the change of a slab: all members' values at some points."""

from typing import Protocol, Self

import numpy as np
from scipy import linalg

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.localization import Reach, significance

CHUNK = 512  # columns that share one list of readings within reach


class LocalAnalysis(Protocol):
    """An analysis that gives the change of a slab, (members, n), whose columns lie at `points`, (n, 3)."""

    def change(self, slab: Floats, points: Floats) -> Floats: ...


class TaperedGain:
    """The stochastic analysis with both covariances tapered: equation 7 of Li et al. (2011)."""

    def __init__(self, innovations: Innovations, sites: Floats, reach: Reach) -> None:
        innovations = innovations.compressed()
        self._sites, self._site, self._reach = sites, innovations.site, reach
        self._anomalies = np.ascontiguousarray(innovations.anomalies.T) / innovations.norm
        covariance = innovations.anomalies.T @ innovations.anomalies
        covariance *= reach.taper(sites[self._site], sites[self._site])
        covariance[np.diag_indices_from(covariance)] += 1
        # A taper on a ring need not be positive definite.
        self._weights = linalg.solve(
            covariance, innovations.perturbed.T, assume_a="sym" if reach.period else "pos"
        )

    def change(self, slab: Floats, points: Floats) -> Floats:
        change = np.empty(slab.shape)
        for columns in blocks(slab.shape[1], CHUNK):
            near = np.flatnonzero(self._reach.may_touch(self._sites, points[columns])[self._site])
            sites, site = np.unique(self._site[near], return_inverse=True)
            covariance = self._anomalies[near] @ slab[:, columns]
            covariance *= self._reach.taper(self._sites[sites], points[columns])[site]
            np.matmul(self._weights[near].T, covariance, out=change[:, columns])
        return change


class ScreenedGain:
    """The stochastic analysis, with each covariance cut down unless it stands out of its sampling error.

    The readings are first decorrelated by the symmetric root of S^T S + I, which leaves each as near to its
    site as can be. Their sampling errors are then independent, and screening one does not upset the others.
    """

    def __init__(self, S: Floats, misfits: Floats) -> None:
        """The members with the anomalies `S` make the gain. It changes those with these `misfits`, over their norm."""
        _, spread, Vt = np.linalg.svd(S, full_matrices=False)
        shrinking = Vt.T * (1 / np.sqrt(1 + spread**2) - 1)
        self._regression = S.T + shrinking @ (Vt @ S.T)
        self._perturbed = misfits + misfits @ shrinking @ Vt

    @classmethod
    def of(cls, innovations: Innovations) -> Self:
        innovations = innovations.compressed()
        return cls(innovations.anomalies, innovations.perturbed / innovations.norm)

    def change(self, slab: Floats, points: Floats) -> Floats:
        change = np.empty((len(self._perturbed), slab.shape[1]))
        for columns in blocks(slab.shape[1], CHUNK):
            anomalies = slab[:, columns] - slab[:, columns].mean(axis=0)
            gain = self._regression @ anomalies
            gain *= significance(_correlation(self._regression, anomalies, gain), len(slab))
            np.matmul(self._perturbed, gain, out=change[:, columns])
        return change


class LocalTransform:
    """The LETKF (Hunt et al., 2007): for each patch of points an ETKF, with far readings' errors enlarged."""

    def __init__(self, innovations: Innovations, sites: Floats, reach: Reach | None) -> None:
        """Without a `reach`, each point weighs the readings by its correlation with them."""
        self._innovations, self._sites, self._reach = innovations.compressed(), sites, reach
        self._products = self._innovations.anomalies.T @ self._innovations.anomalies

    def change(self, slab: Floats, points: Floats) -> Floats:
        S, site, reach = self._innovations.anomalies, self._innovations.site, self._reach
        change, patch = np.zeros(slab.shape), np.arange(slab.shape[1])
        if reach:
            # Patches an eighth of the reach wide, or less; a power of two keeps whole coordinates as they are.
            size = 2 ** np.floor(np.log2(np.minimum(reach.lengths, 1e30) / 8))
            points, patch = np.unique(np.rint(points / size) * size, axis=0, return_inverse=True)
        for patches in blocks(len(points), min((1 << 22) // len(site) ** 2 + 8, 64)):
            columns = np.flatnonzero((patches.start <= patch.ravel()) & (patch.ravel() < patches.stop))
            anomalies = slab[:, columns] - slab[:, columns].mean(axis=0)
            near = (
                np.flatnonzero(reach.may_touch(self._sites, points[patches])[site])
                if reach
                else np.arange(len(site))
            )
            products = S[:, near].T @ anomalies
            if reach:
                weights = reach.taper(points[patches], self._sites[site[near]])
            else:
                weights = significance(_correlation(S.T, anomalies, products), len(slab)).T
            if len(near):
                change[:, columns] = self._transformed(
                    near, np.sqrt(weights), patch.ravel()[columns] - patches.start, products
                )
        return change

    def _transformed(self, near: Indices, roots: Floats, patch: Indices, products: Floats) -> Floats:
        """In the space of the readings: S^T S = V diag(spread) V^T, after weighting."""
        innovations = self._innovations
        spread, V = np.linalg.eigh(roots[:, :, None] * self._products[np.ix_(near, near)] * roots[:, None])
        total, V = 1 + np.maximum(spread, 0)[patch], (roots[:, :, None] * V)[patch]
        along = np.einsum("crk,rc->ck", V, products)
        shift = (np.einsum("crk,r->ck", V, innovations.mean[near]) * along / total).sum(
            axis=1
        ) / innovations.norm
        shrinking = np.einsum("crk,ck->rc", V, along / (np.sqrt(total) + total))
        return shift - innovations.anomalies[:, near] @ shrinking


def _correlation(rows: Floats, columns: Floats, products: Floats) -> Floats:
    """Of centred rows with centred columns, given their products."""
    return products / np.maximum(
        np.linalg.norm(rows, axis=1)[:, None] * np.linalg.norm(columns, axis=0), 1e-300
    )
