"""The last step of every solve: from a pair of subspaces to ordered, unit-variance components."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from river_cca.common.algebra import canonical_pairs
from river_cca.common.arrays import Floats, padded
from river_cca.kernels import linalg
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block


def joint_basis(block: Block, bases: tuple[Floats, Floats]) -> Floats:
    """The rows of both views' `bases` as columns over all slots, x's first."""
    (x, y), size = block.layout.slots, len(bases[0])
    basis = np.zeros((len(block.layout), size + len(bases[1])))
    basis[x[: bases[0].shape[1]], :size] = bases[0].T
    basis[y[: bases[1].shape[1]], size:] = bases[1].T
    return basis


def components(
    block: Block,
    k: int,
    bases: tuple[Floats, Floats],
    covariance_times: Callable[[Floats], Floats],
    score_covariance: Floats | None = None,
) -> Snapshot:
    """The components that span `bases`, whose rows are weight vectors for x and for y.

    The ridge chose these subspaces. Within them the components are those of classical CCA, so
    outputs have unit variance, are uncorrelated, and come in order of their Pearson correlation.
    A solver whose `covariance_times` is approximate passes the scores' own covariance as well.
    """
    size, result = len(bases[0]), Snapshot.without_components(k, block)
    # Any two events correlate perfectly, and scores scaled by their variance have Cauchy tails.
    if not size or not len(bases[1]) or max(block.count, block.weight) <= 2:
        return result
    basis = joint_basis(block, bases)
    if score_covariance is None:
        # The bases may predate a spike, whose score would overflow when squared.
        basis /= np.abs(basis.T * np.sqrt(result.variance)).max(axis=1, initial=1.0)
        covariances = covariance_times(basis)
        score_covariance = linalg.product(basis.T, covariances)
    else:
        covariances = covariance_times(basis)
        score_covariance = score_covariance + linalg.product(basis.T * block.marginals.prop, basis)

    x_mix, y_mix, correlations = canonical_pairs(score_covariance, size)
    x_mix, y_mix = (padded(mix[:, :k], len(mix), k) for mix in (x_mix, y_mix))
    result.correlations = padded(correlations[:k], k)
    result.weights = linalg.product(basis, np.concatenate([x_mix, y_mix]))
    with_x = linalg.product(covariances[:, :size], x_mix)
    with_y = linalg.product(covariances[:, size:], y_mix)
    members = block.layout.members
    in_x = members[0, :, None]
    result.own, result.cross = np.where(in_x, with_x, with_y), np.where(in_x, with_y, with_x)
    result.baseline = linalg.product(
        members * (-result.mean * block.layout.zero_filled), result.weights
    )
    return result
