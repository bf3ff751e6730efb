"""The last step of every solve: from a pair of subspaces to ordered, unit-variance components."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.kernels import finishing, linalg
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block


def is_too_short(block: Block) -> bool:
    """Any two events correlate perfectly, and scores scaled by their variance have Cauchy tails."""
    return max(block.count, block.weight) <= 2


def joint_basis(block: Block, bases: tuple[Floats, Floats]) -> Floats:
    """The rows of both views' `bases` as columns over all slots, x's first."""
    x, y = block.layout.slots
    return finishing.joint_basis(len(block.layout), x, bases[0].T, y, bases[1].T)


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
    if not len(bases[0]) or not len(bases[1]):
        return Snapshot.without_components(k, block)
    basis = joint_basis(block, bases)
    if score_covariance is None:
        # The bases may predate a spike, whose score would overflow when squared.
        basis /= np.abs(basis.T * np.sqrt(block.marginals.variance)).max(axis=1, initial=1.0)
        covariances = covariance_times(basis)
        score_covariance = linalg.product(basis.T, covariances)
    else:
        covariances = covariance_times(basis)
        of_nuggets = linalg.product(basis.T * block.marginals.nugget, basis)
        score_covariance = score_covariance + of_nuggets
    return components_from_moments(block, k, len(bases[0]), basis, covariances, score_covariance)


def components_from_moments(
    block: Block, k: int, size: int, basis: Floats, covariances: Floats, score_covariance: Floats
) -> Snapshot:
    """`components`, given a joint `basis` whose first `size` columns are x's, the covariances of
    its scores with each feature, and their covariances with one another.
    """
    result = Snapshot.without_components(k, block)
    if not 0 < size < basis.shape[1] or is_too_short(block):
        return result
    x_mix, y_mix, correlations = linalg.canonical_pairs(score_covariance, size)
    result.correlations = padded(correlations[:k], k)
    view, zero_filled = block.layout.view, block.layout.zero_filled
    result.weights, result.own, result.cross, result.baseline = finishing.mixed(
        basis, covariances, x_mix, y_mix, k, view, result.mean, zero_filled
    )
    return result
