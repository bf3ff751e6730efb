"""Estimators as a program written against release 0.2.0 would have them. Do not modernise."""

import numpy as np

from river_cca import CCA, extend
from tests.support import gaussian, pairs

BLOCK = extend.Parameter(
    32, "a positive integer", lambda v: v > 0, "Events in a block.", mutable=True
)


def stream():
    return pairs(*gaussian(200))


class Diagonal(extend.Solver):
    saved = ("scatter",)

    def __init__(self, k, size=64):
        self.k, self.size, self.scatter = k, size, extend.Scatter()

    def block_size(self, memory):
        return self.size

    def update(self, block):
        self.scatter = self.scatter.updated(block)

    def solve(self, pending):
        x, y = pending.views
        if not len(x.live) or not len(y.live):
            return extend.Snapshot.without_components(self.k, pending)
        covariance = self.scatter.covariance(pending)
        x_scale, y_scale = (np.where(v.variance, v.variance, np.inf) ** -0.5 for v in (x, y))
        cross = x_scale[:, None] * covariance.part(x.slots, y.slots) * y_scale
        left, right = extend.leading_pairs(cross, self.k)
        bases = left * x_scale, right * y_scale
        return extend.components(pending, self.k, bases, covariance.times)


class Plain(extend.Transformer):
    def _make_learner(self, settings):
        return extend.BlockLearner(settings, Diagonal(settings.k))


@extend.estimator
class Declared(extend.Transformer):
    """With a parameter of its own."""

    block: int = BLOCK.field(keyword_only=False)

    def _make_learner(self, settings):
        return extend.BlockLearner(settings, Diagonal(settings.k, self.block))


@extend.estimator
class Tuned(Declared):
    """With one that the package acts on."""

    lags: int = BLOCK.field(default=1, explanation="Past events.", mutable=False)


@extend.estimator
class Shrunk(CCA):
    """With a parameter that it only keeps."""

    l2: float = BLOCK.field(default=0.5, keyword_only=False)
    note: int = BLOCK.field()

    def __post_init__(self):
        self.twice = 2 * self.note
        super().__post_init__()


class Renamed(CCA):
    def __init__(self, size=1, *, strength=0.2):
        self.size, self.strength = size, strength
        super().__init__(size, l2=strength)
