"""Whether the views are related: by Wilks' test where its assumptions hold, else by segments."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypedDict

import numpy as np

from river_cca.results import batch_means
from river_cca.results.f_test import FTest
from river_cca.results.wilks import Wilks
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import MOST_REPEATS
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import Segment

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
        return Tests("segments", batch_means.relation_tests(segments, block, k), lambdas, [])
    cautions = []
    if batch_means.is_autocorrelated(segments, block):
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
