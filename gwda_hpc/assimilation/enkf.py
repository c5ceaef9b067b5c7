"""The stochastic ensemble Kalman filter (Burgers et al., 1998)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import RunError


@dataclass(frozen=True)
class Analysis:
    """The change of any variable X, (members, n), is `left @ right @ X`.

    `right` is (r, members) and its rows sum to zero, so X needs no centring. `left` is (members, r),
    or None where the product is cheaper formed whole.
    """

    left: Floats | None
    right: Floats
    chi_square: float  # d^T (H C H^T + R)^-1 d of the mean innovation d; expected: the number of readings


def stochastic_analysis(predicted: Floats, observed: Floats, error: Floats, noise: Floats) -> Analysis:
    """Equations 5 to 8 of Hendricks Franssen and Kinzelbach (2009), without forming C or K.

    predicted  H x, (members, readings)
    observed   y, (readings,)
    error      the square root of R's diagonal, (readings,)
    noise      standard normal, (members, readings); centred here, so the mean gets the exact update
    """
    members, readings = predicted.shape
    mean = predicted.mean(axis=0)
    norm = np.sqrt(members - 1)
    # In units of the error, H C H^T + R is S^T S + I.
    S = (predicted - mean) / (error * norm)
    D = (observed - predicted) / error + (noise - noise.mean(axis=0))
    d = (observed - mean) / error

    left: Floats | None
    if readings <= members:
        factor = _factor_with_identity(S.T @ S)
        chi_square = d @ linalg.cho_solve(factor, d)
        left, right = linalg.cho_solve(factor, D.T).T, S.T / norm
        if 2 * readings > members:
            left, right = None, left @ right
    else:
        # (S^T S + I)^-1 S^T = S^T (S S^T + I)^-1, which is only members x members.
        factor = _factor_with_identity(S @ S.T)
        chi_square = d @ d - (S @ d) @ linalg.cho_solve(factor, S @ d)
        left, right = None, linalg.cho_solve(factor, S @ D.T).T / norm
    return Analysis(left, right - right.mean(axis=1, keepdims=True), float(chi_square))


def _factor_with_identity(product: Floats) -> tuple[Floats, bool]:
    # Beyond this, rounding in the product swamps the identity. The comparison also catches NaN.
    if not product.diagonal().max() < 1e13:
        raise RunError(
            "the predicted readings spread over millions of times their error, which leaves the analysis no "
            "digits; check the errors and their units, narrow the prior, or damp the parameters' update"
        )
    return linalg.cho_factor(product + np.identity(len(product)))
