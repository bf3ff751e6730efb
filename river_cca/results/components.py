"""The last step of every solve: from pairs of directions to components of unit variance.

A solver's pairs are orthogonal under the ridged covariance, so their scores are correlated within
a view. There are two ways to remove that, and both keep each view's span:

- `in_order` keeps the pairs, and so the ridge. The transformers use it.
- `canonical` solves again within the spans, without the ridge. Each score then correlates with its
  partner alone, which the detector's T² needs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.limits import ROUNDING_ERROR
from river_cca.kernels import finishing, linalg
from river_cca.kernels.conventions.linalg import SMALLEST_CORRELATION
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block

# From the covariance of some scores, of which the first so many are x's: each view's mixes of them,
# as columns, and the correlation of each new score of x, by row, with each of y.
Mixing: TypeAlias = Callable[[Floats, int], tuple[Floats, Floats, Floats]]


def in_order(covariance: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Gram–Schmidt in each view: a score loses what the earlier ones explain.

    So the first j components do not depend on the later ones. They end before the first pair that
    has no correlation, or adds nothing to its view.
    """
    x, cross, y = covariance[:size, :size], covariance[:size, size:], covariance[size:, size:]
    pairs = zip(*(block.diagonal().tolist() for block in (x, cross, y)), strict=False)
    are_related = [uv * uv > SMALLEST_CORRELATION**2 * uu * vv for uu, uv, vv in pairs]
    for count in range([*are_related, False].index(False), 0, -1):
        x_mix = linalg.inverse_cholesky(x[:count, :count], 1 / ROUNDING_ERROR)
        y_mix = linalg.inverse_cholesky(y[:count, :count], 1 / ROUNDING_ERROR)
        if x_mix is not None and y_mix is not None:
            between = linalg.product(linalg.product(x_mix.T, cross[:count, :count]), y_mix)
            # A weak pair can owe more to the earlier ones than to itself, and so change its sign.
            signs = np.copysign(1.0, between.diagonal())
            x_mix, y_mix = padded(x_mix, len(x), count), padded(y_mix * signs, len(y), count)
            return x_mix, y_mix, between * signs
    return x[:, :0], y[:, :0], cross[:0, :0]


def canonical(covariance: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Classical CCA of the scores."""
    x_mix, y_mix, correlations = linalg.canonical_pairs(covariance, size)
    return x_mix, y_mix, np.diag(correlations)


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
    *,
    are_pairs: bool = False,
) -> Snapshot:
    """The components that span `bases`, whose rows are weight vectors for x and for y.

    Their scores have unit variance, and are uncorrelated within a view. If the rows `are_pairs`,
    the best first, they keep that order. Otherwise they are only two subspaces, and the components
    are those of classical CCA within them.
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
    moments = basis, covariances, score_covariance
    mixing = in_order if are_pairs else canonical
    return components_from_moments(block, k, len(bases[0]), *moments, mixing)


def components_from_moments(
    block: Block,
    k: int,
    size: int,
    basis: Floats,
    covariances: Floats,
    score_covariance: Floats,
    mixing: Mixing = in_order,
) -> Snapshot:
    """`components`, given a joint `basis` whose first `size` columns are x's, the covariances of
    its scores with each feature, and their covariances with one another.
    """
    result = Snapshot.without_components(k, block)
    if not 0 < size < basis.shape[1] or is_too_short(block):
        return result
    x_mix, y_mix, between = mixing(score_covariance, size)
    result.between = between[:k, :k]
    result.correlations = padded(np.minimum(result.between.diagonal(), 1.0), k)
    view, zero_filled = block.layout.view, block.layout.zero_filled
    result.weights, result.own, result.cross, result.baseline = finishing.mixed(
        basis, covariances, x_mix, y_mix, k, view, result.mean, zero_filled
    )
    return result
