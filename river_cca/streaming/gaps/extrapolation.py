"""How much of a regression to carry beyond the range of the events that it was fitted on.

A slope from n values has a sampling error, which is harmless among those values. Where the
predictors' variance has since grown λ times, as after a jump, the error adds λ/n of the noise
variance to the target, and so can pass for a relation of any strength. So the excess growth is a
ridge on each slope, as far as that may be chance: if it is with probability p, the slope is divided
by about 1 + p λ. A chance slope then explains less than it did, and a sure one is carried whole.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Flags, Floats, inverse_or_zero
from river_cca.common.limits import LARGEST_DEVIATION, ROUNDING_ERROR
from river_cca.kernels import linalg
from river_cca.streaming.gaussian import Gaussian

# Growth up to this is no excess: a short sample often has a direction that is so much too narrow.
# Less would disturb the fits of ordinary gaps, and more would let a chance slope look sure.
ORDINARY_GROWTH = 4.0


def has_outgrown(fitted: Floats, present: Floats) -> bool:
    """Both are second moments of the predictors, about the mean that they were fitted at."""
    return linalg.inverse_cholesky(ORDINARY_GROWTH * fitted - present) is None


def chance_slopes(
    slopes: Floats, root: Floats, fitted: Floats, present: Floats, noise: Floats, counts: Floats
) -> Floats:
    """The part of `slopes` that is not to be carried, from the moments `fitted` to `present`.

    The slopes are on the predictors as `root` whitens them, under a ridge that `fitted` lacks. They
    have a column for each target, and `noise` has its residual variance. `counts` has the number of
    values of each predictor, and then of each target.
    """
    size = len(root)
    whitened = linalg.product(root.T, linalg.product(present, root))
    growth, directions = linalg.leading_eigenpairs(whitened, size)
    excess = growth[growth > ORDINARY_GROWTH, None] - ORDINARY_GROWTH
    directions = directions[: len(excess)]
    along = linalg.product(directions, slopes)
    # Where the ridge stood in for the variance, as for a constant, a slope has no sampling error.
    axes = linalg.product(directions, root.T)
    sampled = np.vecdot(linalg.product(axes, fitted), axes)[:, None]
    n = _coverage(axes**2 * present.diagonal(), counts[:size]) * counts[size:]
    kept = _kept(along**2, sampled * noise, n, excess, size)
    return linalg.product(directions.T, (1 - kept) * along)


def without_chance(
    filled: Floats, gaps: Flags, model: Gaussian, noise: Floats, counts: Floats
) -> Floats:
    """Rows that `model` has filled, with each fill drawn to the mean as far as it may be chance.

    A row at a squared Mahalanobis distance D² is a direction of its own, in which it adds D²/n to
    the variance of n events. The last two arrays have an entry for each of the model's features.
    """
    size = len(model.slots)
    scores = model.standardised(filled, LARGEST_DEVIATION)
    whitened = linalg.product(scores, model.root)
    squares = np.vecdot(whitened, whitened)
    # D² is usually about `size`, and a whole block of rows within this makes only ordinary growth.
    ordinary = ORDINARY_GROWTH * (size + counts.min(initial=np.inf) / len(filled))
    far = (squares > ordinary).nonzero()[0]
    if not len(far):
        return filled
    own, squares = (far[:, None], model.slots), squares[far, None]
    guesses, n = filled[own] - model.mean, _coverage(scores[far] ** 2, counts) * counts
    kept = _kept(guesses**2 / squares, noise, n, (squares - ordinary) / n, size)
    result = filled.copy()
    result[own] = np.where(gaps[own], model.mean + kept * guesses, filled[own])
    return result


def _coverage(parts: Floats, counts: Floats) -> Floats:
    """For each direction, as a column: the share of the events in which its features had values.

    It is their harmonic mean, by each feature's part in that direction.
    """
    return (parts.sum(axis=1) / (parts @ (counts.max() / counts)))[:, None]


def _kept(squares: Floats, noise: Floats, n: Floats, excess: Floats, size: int) -> Floats:
    """The share to keep of slopes on a predictor of unit variance, given their squares.

    The odds of chance are those of the extended BIC (Chen and Chen 2008), for one of `size` slopes.
    """
    freedom = n**2 / (n + size)  # about n − size, and never negative
    t_squared = freedom * squares * inverse_or_zero(np.maximum(noise, ROUNDING_ERROR * squares))
    odds = size * np.sqrt(n) * np.exp(-t_squared / 2)
    return 1 / (1 + odds / (1 + odds) * excess)
