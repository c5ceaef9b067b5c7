"""Ensemble Kalman analyses without localization. Neither C nor the gain is formed.

Where the readings are spread over ranks, only sums of members x members pass between them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.innovations import Innovations, spectrum
from gwda_hpc.assimilation.ranks import ALONE


@dataclass(frozen=True)
class Analysis:
    """An analysis as weights on the members: the change of any variable X, (members, n), is `left @ right @ X`.

    `right` is (r, members) and its rows sum to zero, so X needs no centring. `left` is (members, r), or None where the
    product is cheaper formed whole.
    """

    left: Floats | None
    right: Floats
    chi_square: float  # d^T (S^T S + I)^-1 d; expected: the number of readings
    log_determinant: float  # of S^T S + I

    @classmethod
    def of(cls, left: Floats | None, right: Floats, chi_square: float, log_determinant: float) -> "Analysis":
        if left is not None and 2 * len(right) > len(left):
            right, left = left @ right, None
        return cls(left, right - right.mean(axis=1, keepdims=True), float(chi_square), float(log_determinant))

    def change(self, variable: Floats) -> Floats:
        """What the analysis adds to a variable, (members, n)."""
        return self.right @ variable if self.left is None else self.left @ (self.right @ variable)


def stochastic_analysis(innovations: Innovations) -> Analysis:
    """The EnKF analysis with perturbed readings (Burgers et al., 1998).

    Equations 5 to 8 of Hendricks Franssen and Kinzelbach (2009).
    """
    S, D, d = innovations.anomalies, innovations.perturbed, innovations.mean
    (members, readings), add_up = S.shape, innovations.ranks.add_up
    left: Floats | None
    if innovations.ranks is ALONE and readings <= members:
        factor = linalg.cho_factor(S.T @ S + np.identity(readings))
        chi_square = d @ linalg.cho_solve(factor, d)
        left, right = linalg.cho_solve(factor, D.T).T, S.T
    else:
        # (S^T S + I)^-1 S^T = S^T (S S^T + I)^-1, which is only members x members.
        factor, pull = linalg.cho_factor(add_up(S @ S.T) + np.identity(members)), add_up(S @ d)
        chi_square = innovations.misfit - pull @ linalg.cho_solve(factor, pull)
        left, right = None, linalg.cho_solve(factor, add_up(S @ D.T)).T
    return Analysis.of(left, right / innovations.norm, chi_square, 2 * np.log(factor[0].diagonal()).sum())


def transform_analysis(innovations: Innovations) -> Analysis:
    """The ETKF (Bishop et al., 2001) with the symmetric square root, which moves the members least."""
    S, ranks = innovations.anomalies, innovations.ranks
    U, squares = spectrum(S, ranks)
    pull, total = U.T @ ranks.add_up(S @ innovations.mean), 1 + squares
    left = np.column_stack([U * (1 / np.sqrt(total) - 1), np.ones(len(U))])
    right = np.vstack([U.T, U @ (pull / total) / innovations.norm])
    return Analysis.of(left, right, innovations.misfit - pull @ (pull / total), np.log(total).sum())


def random_rotation(members: int, random: np.random.Generator) -> Floats:
    """A random orthogonal matrix that keeps the members' mean, and so their covariance (Sakov and Oke, 2008)."""
    basis = linalg.null_space(np.ones((1, members)))
    turn, triangle = np.linalg.qr(random.standard_normal((members - 1, members - 1)))
    return basis @ (turn * np.sign(triangle.diagonal())) @ basis.T + 1 / members
