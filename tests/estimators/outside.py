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


class ByHand(Diagonal):
    """It keeps a dense scatter by the three steps that `Block` describes, and has gaps filled."""

    saved = ("matrix", "total", "last", "stepper", "folds")

    def __init__(self, k):
        super().__init__(k, size=32)
        self.matrix, self.total = np.zeros((0, 0)), 0.0
        self.last = extend.BlockLearner(extend.Settings(k), Diagonal(k)).snapshot
        self.stepper, self.folds = 0, 3  # names that the package's own solvers save, too

    @property
    def covariances(self):
        return self

    def dense(self, size):
        return np.pad(self.matrix, (0, size - len(self.matrix)))

    def after(self, block):
        size = len(block.layout)
        matrix = self.dense(size)
        if block.revision:
            matrix = block.revision.applied(matrix, block.revision.weight)
        matrix = block.decay * matrix + block.rows.T @ block.rows
        if block.uncertainty is not None:
            matrix = matrix + extend.Scatter(block.uncertainty).dense(size)
        return matrix

    def update(self, block):
        self.matrix = self.after(block)
        self.total = self.total + block.values.sum()
        self.last = extend.Snapshot.without_components(self.k, block)

    def solve(self, pending):
        covariance = self.after(pending) / pending.weight + np.diag(pending.marginals.prop)
        roots = []
        for view in pending.views:
            ridge = view.l2 * view.unit + view.guard + view.prop
            ridged = covariance[np.ix_(view.slots, view.slots)] + np.diag(ridge)
            roots.append(np.linalg.inv(np.linalg.cholesky(ridged)))
        cross = covariance[np.ix_(*pending.layout.slots)]
        left, right = extend.leading_pairs(roots[0] @ cross @ roots[1].T, self.k)
        bases = left @ roots[0], right @ roots[1]
        return extend.components(pending, self.k, bases, lambda columns: covariance @ columns)

    def prepare(self, pending, previous):
        return super().prepare(pending, previous)

    def n_busy_events(self, block_size, layout):
        return super().n_busy_events(block_size, layout)


class Stepwise(Diagonal):
    """The same three steps, on a `Scatter`."""

    @property
    def covariances(self):
        return self.scatter

    def update(self, block):
        past, revision = self.scatter, block.revision
        if revision:
            past = past.revised(revision, revision.weight)
        self.scatter = past.with_rows(block.rows, block.decay)
        if block.uncertainty is not None:
            self.scatter += extend.Scatter(block.uncertainty)


class Dense(extend.Transformer):
    def _make_learner(self, settings):
        return extend.BlockLearner(settings, ByHand(settings.k))


class Packed(extend.Transformer):
    def _make_learner(self, settings):
        return extend.BlockLearner(settings, Stepwise(settings.k))
