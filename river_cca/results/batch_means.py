"""Tests by the method of batch means: do separate stretches of the stream agree?

Long segments are nearly independent, whatever the events within them are. So their spread gives
the error of their mean, with no model of gaps, weights or memory.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from river_cca.common.arrays import Floats, Ints, diagonal
from river_cca.kernels import linalg
from river_cca.results.chi_squared import ENOUGH_PER_FEATURE
from river_cca.results.f_test import NO_TEST, FTest
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import Segment, pooled

FEWEST_SEGMENTS = 3  # two have a spread, but say nothing of its degrees of freedom
# A higher level would warn of weaker autocorrelation, and more often of none.
AUTOCORRELATION_LEVEL = 0.001


def relation_tests(segments: list[Segment], block: Block, k: int) -> list[FTest]:
    """For each component, whether the segments agree on a relation beyond the earlier ones."""
    segments = [segment for segment in segments if segment.weight]
    if len(segments) < FEWEST_SEGMENTS or not all(map(len, block.live)):
        return [NO_TEST] * k
    centred = [segment.scatter for segment in segments]
    x_root, y_root = (_whitener(Scatter.total(centred), slots, block) for slots in block.live)
    crosses = np.array(
        [linalg.product(linalg.product(x_root.T, s.part(*block.live)), y_root) for s in centred]
    )
    # In the singular vectors of their sum, dropping a row and a column projects a component out.
    left, _, right = np.linalg.svd(crosses.sum(axis=0))
    crosses, weights = left.T @ crosses @ right.T, np.array([s.weight for s in segments])
    return [_test_of_mean(crosses[:, i:, i:].reshape(len(weights), -1), weights) for i in range(k)]


def _whitener(scatter: Scatter, slots: Ints, block: Block) -> Floats:
    """Under a ridge that is large while a feature has few values, and then soon vanishes."""
    counts = block.marginals.in_events(block.marginals.support[slots])
    ridged = scatter.part(slots, slots)
    diagonal(ridged)[:] *= 1 + (ENOUGH_PER_FEATURE * len(slots) / counts) ** 2
    return linalg.inverse_root(ridged)[0]


def _test_of_mean(sums: Floats, weights: Floats) -> FTest:
    """Dempster's test that rows, each a sum over this weight of events, have a mean of 0."""
    mean = sums.sum(axis=0) / weights.sum()
    residuals = (sums - np.outer(weights, mean)) / np.sqrt(weights)[:, None]
    r = len(weights) - 1
    gram = residuals @ residuals.T / r
    spread = float(gram.trace())
    if not spread > 0:
        return NO_TEST
    # Satterthwaite's degrees of freedom are (tr Σ)² / tr Σ², each estimated without bias.
    squares = float(np.square(gram / spread).sum())
    excess = max(squares - 1 / r, np.finfo(float).eps)
    freedom = min(max((r + 1 - 2 * squares) / r / excess, 1.0), sums.shape[1])
    return FTest(float(weights.sum() * mean @ mean) / spread, (freedom, freedom * r))


def is_autocorrelated(segments: list[Segment], block: Block) -> bool:
    """Whether each view's segments have means further apart than independent events allow."""
    if len(segments) < FEWEST_SEGMENTS or not all(map(len, block.live)):
        return False
    whole, weights = pooled(segments), np.array([segment.weight for segment in segments])
    offsets = np.nan_to_num([segment.mean - whole.mean for segment in segments])
    n = block.marginals.in_events(weights).sum()
    for slots in block.live:
        root, rank = linalg.inverse_root(whole.scatter.part(slots, slots))
        between = np.square(offsets[:, slots] @ root).sum(axis=1) @ weights
        if not chdtrc((len(segments) - 1) * rank, n * between) < AUTOCORRELATION_LEVEL:
            return False
    return True
