"""Whether the views are related: by Wilks' test where its assumptions hold, else by segments."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

import numpy as np
from scipy.special import chdtrc, fdtrc

from river_cca.common.arrays import Floats, Ints, diagonal
from river_cca.kernels import linalg
from river_cca.results.chi_squared import ENOUGH_PER_FEATURE
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import MOST_REPEATS
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import Segment, pooled


class FTest(NamedTuple):
    f_value: float
    freedom: tuple[float, float] | None  # None if there is nothing to test

    @property
    def p_value(self) -> float:
        return float(fdtrc(*self.freedom, self.f_value)) if self.freedom else 1.0


NO_TEST = FTest(0.0, None)


NEEDS_AUTOCORRELATED = (
    "The events are autocorrelated, so these p-values are too small. Pass autocorrelated=True."
)
COUNTS_REPEATS = (
    "The weights are whole numbers, and count as repeats of each event. If they are survey "
    "weights, these p-values are too small: the test of autocorrelated=True ignores their scale."
)


class Significance(TypedDict):
    """The test that this component, and all after it, have no correlation."""

    wilks_lambda: float
    f_value: float
    p_value: float
    test: Literal["wilks", "segments"]


@dataclass(frozen=True)
class Tests:
    name: Literal["wilks", "segments"]
    tests: list[FTest]  # one for each component
    lambdas: list[float]
    cautions: list[str]  # why the p-values may be too small

    @property
    def rows(self) -> list[Significance]:
        return [
            Significance(
                wilks_lambda=value, f_value=test.f_value, p_value=test.p_value, test=self.name
            )
            for value, test in zip(self.lambdas, self.tests, strict=True)
        ]


def relation_tests(
    scatter: Scatter,
    segments: list[Segment],
    block: Block,
    k: int,
    autocorrelated: bool,
    n_fitted: int = 0,
) -> Tests:
    """`scatter` and `segments` must include the block.

    If they are of residuals, `n_fitted` is the degrees of freedom that the regression took.
    """
    wilks, n = Wilks(scatter, block.live), _n_independent(block) - n_fitted
    lambdas = [math.exp(wilks.log_lambda(i)) for i in range(k)]
    if autocorrelated or not wilks.has_enough(n):
        return Tests("segments", segment_tests(segments, block, k), lambdas, [])
    cautions = []
    if is_autocorrelated(segments, block):
        cautions.append(NEEDS_AUTOCORRELATED)
    if n > MOST_REPEATS * block.marginals.n_distinct:
        cautions.append(COUNTS_REPEATS)
    return Tests("wilks", [wilks.test(i, n) for i in range(k)], lambdas, cautions)


def _n_independent(block: Block) -> float:
    """The n of Wilks' test. It is 0 with gaps, or with unequal weights that are not counts."""
    marginals = block.marginals
    if marginals.has_gaps[np.concatenate([*block.live, block.layout.confounders])].any():
        return 0.0
    if marginals.has_whole_weights:
        return max(block.n_effective, marginals.n_distinct)
    return marginals.n_distinct if math.isclose(marginals.n_distinct, marginals.count) else 0.0


# Wilks' likelihood-ratio test of the canonical correlations, by Rao's F approximation.


class Wilks:
    """From the unregularised correlations: only those have a known null law."""

    def __init__(self, scatter: Scatter, live: tuple[Ints, ...]) -> None:
        self.roots, self.ranks = zip(
            *(linalg.inverse_root(scatter.part(s, s)) for s in live), strict=True
        )
        whitened = self.roots[0].T @ scatter.part(*live) @ self.roots[1]
        correlations = np.linalg.svd(whitened, compute_uv=False)[: min(self.ranks)]
        self._logs = np.log(np.maximum(1 - correlations**2, np.finfo(float).epsneg))

    def log_lambda(self, component: int) -> float:
        return float(self._logs[component:].sum())

    def has_enough(self, n: float) -> bool:
        """With fewer events, noise alone yields a perfect correlation."""
        return n > sum(self.ranks) + 1

    def test(self, component: int, n: float) -> FTest:
        """That this component and all later ones have no correlation, from n events."""
        p, q = (rank - component for rank in self.ranks)
        if min(p, q) <= 0:
            return NO_TEST
        root = math.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * q > 2 else 1.0
        within = (n - 1.5 - sum(self.ranks) / 2) * root - p * q / 2 + 1
        f_value = math.expm1(-self.log_lambda(component) / root) * within / (p * q)
        return FTest(f_value, (float(p * q), within))


# Tests by the method of batch means: do separate stretches of the stream agree?
#
# Long segments are nearly independent, whatever the events within them are. So their spread gives
# the error of their mean, with no model of gaps, weights or memory.

FEWEST_SEGMENTS = 3  # two have a spread, but say nothing of its degrees of freedom
# A higher level would warn of weaker autocorrelation, and more often of none.
AUTOCORRELATION_LEVEL = 0.001


def segment_tests(segments: list[Segment], block: Block, k: int) -> list[FTest]:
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
