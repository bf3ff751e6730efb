"""The last pass over the features in a solve."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints, padded


def mixed(
    basis: Floats,
    covariances: Floats,
    x_mix: Floats,
    y_mix: Floats,
    k: int,
    view: Ints,
    absent: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """A snapshot's `weights`, `own`, `cross` and `baseline`, for the first k columns of two mixes.

    `basis` has a column for each row of `x_mix` and then of `y_mix`, which is 0 outside that view.
    `covariances` is the covariance times `basis`, and `absent` is an empty event, centred.
    """
    x_mix, y_mix = (padded(mix[:, :k], len(mix), k) for mix in (x_mix, y_mix))
    weights = basis @ np.concatenate([x_mix, y_mix])
    with_x, with_y = covariances[:, : len(x_mix)] @ x_mix, covariances[:, len(x_mix) :] @ y_mix
    members = view == np.arange(2)[:, None]
    in_x = members[0, :, None]
    own, cross = np.where(in_x, with_x, with_y), np.where(in_x, with_y, with_x)
    return weights, own, cross, (members * absent) @ weights
