"""The last passes over the features in a solve."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, padded
from river_cca.kernels.conventions.linalg import LARGE_WEIGHT, NO_AGREEMENT


def mixed(
    basis: Floats,
    covariances: Floats,
    x_mix: Floats,
    y_mix: Floats,
    k: int,
    view: Ints,
    mean: Floats,
    zero_filled: Flags,
) -> tuple[Floats, Floats, Floats, Floats]:
    """A snapshot's `weights`, `own`, `cross` and `baseline`, for the first k columns of two mixes.

    `basis` has a column for each row of `x_mix` and then of `y_mix`, which is 0 outside that view.
    `covariances` is the covariance times `basis`. The last two are as in a `Projector`.
    """
    x_mix, y_mix = (padded(mix[:, :k], len(mix), k) for mix in (x_mix, y_mix))
    weights = basis @ np.concatenate([x_mix, y_mix])
    with_x, with_y = covariances[:, : len(x_mix)] @ x_mix, covariances[:, len(x_mix) :] @ y_mix
    members = view == np.arange(2)[:, None]
    in_x = members[0, :, None]
    own, cross = np.where(in_x, with_x, with_y), np.where(in_x, with_y, with_x)
    return weights, own, cross, (members * -mean * zero_filled) @ weights


def joint_basis(size: int, x_slots: Ints, u: Floats, y_slots: Ints, v: Floats) -> Floats:
    """The columns of u and then of v, with their rows at the leading ones of their view's slots."""
    basis = np.zeros((size, u.shape[1] + v.shape[1]))
    basis[x_slots[: len(u)], : u.shape[1]], basis[y_slots[: len(v)], u.shape[1] :] = u, v
    return basis


def clear_signs(earlier: Floats, own: Floats, least: float) -> Floats | None:
    """The diagonal matrix of the signs of each score's covariance with its predecessor, whose
    weights were `earlier`. None unless each has one, and that covariance is at least `least`.
    """
    k = own.shape[1]
    if earlier.shape[1] < k or len(earlier) > len(own):
        return None
    agreements = np.vecdot(earlier[:, :k].T, own[: len(earlier)].T)
    return np.diag(np.sign(agreements)) if (np.abs(agreements) >= least).all() else None


def steady_signs(agreements: Floats, standardised_weights: Floats) -> Floats:
    """Signs under which each score correlates positively with its predecessor.

    A component without a predecessor gets a sign that depends on neither units nor key order.
    """
    return np.array(
        [
            1.0 if (agreement if abs(agreement) >= NO_AGREEMENT else _skew(weights)) >= 0 else -1.0
            for agreement, weights in zip(agreements.tolist(), standardised_weights.T, strict=True)
        ]
    )


def _skew(weights: Floats) -> float:
    """Positive if the large weights are mostly positive. The first of them breaks a tie."""
    if not (largest := np.abs(weights).max(initial=0.0)):
        return 1.0
    weights = weights / largest
    skew = (weights * weights) @ weights
    return skew if abs(skew) > NO_AGREEMENT else weights[np.abs(weights) > LARGE_WEIGHT][0]


def rotated(rotation: Floats, *matrices: Floats) -> list[Floats]:
    """Each matrix times the rotation, with no −0.0."""
    return [matrix @ rotation + 0.0 for matrix in matrices]
