"""How good a model's weights are. The batch answer here shares no code with the package."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_cca.common.arrays import Floats
from tests.generators import tables


def inverse_root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * values.max()
    return vectors[:, kept] / np.sqrt(values[kept])


class Optimum:
    """The batch solution on a whole data set, with the ridge l2·diag(C), or l2·I."""

    def __init__(self, pair: tables.Pair, l2: float = 0.1, scale: bool = True) -> None:
        x, y = (view - view.mean(axis=0) for view in pair)
        self.cxy = x.T @ y / len(x)
        self.cxx, self.cyy = (
            c + l2 * np.diag(c.diagonal() if scale else np.ones(len(c)))
            for c in (x.T @ x / len(x), y.T @ y / len(y))
        )
        x_root, y_root = (_orthonormal(np.eye(len(c)), c) for c in (self.cxx, self.cyy))
        left, self.correlations, right = np.linalg.svd(x_root.T @ self.cxy @ y_root, False)
        self.u, self.v = x_root @ left, y_root @ right.T

    def within(self, u: Floats, v: Floats) -> Floats:
        """The canonical correlations within the spans of the columns of u and v."""
        if not (u.any() and v.any()):
            return np.zeros(0)
        u, v = _orthonormal(u, self.cxx), _orthonormal(v, self.cyy)
        return np.linalg.svd(u.T @ self.cxy @ v, compute_uv=False)

    def captured(self, u: Floats, v: Floats) -> float:
        """The correlation within the spans of u and v, as a share of the most that k pairs hold."""
        if not (np.isfinite(u).all() and np.isfinite(v).all()):
            return 0.0
        return float(self.within(u, v).sum() / self.correlations[: u.shape[1]].sum())


def _orthonormal(columns: Floats, metric: Floats) -> Floats:
    lengths = np.sqrt((columns * (metric @ columns)).sum(axis=0))
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    return columns @ inverse_root(columns.T @ metric @ columns)


def held_out(u: Floats, v: Floats, test: tables.Pair) -> float:
    """The sum of the Pearson correlations of the paired columns' scores."""
    a, b = (tables.standardised(view @ columns) for view, columns in zip(test, (u, v), strict=True))
    return float((a * b).mean(axis=0).sum())


def best_plain_ridge(train: tables.Pair, test: tables.Pair, k: int) -> float:
    """The most that any ridge l2·diag(C) holds out, when picked on the test rows themselves."""
    x, y = (view - view.mean(axis=0) for view in train)
    sums = []
    for l2 in (*10.0 ** np.arange(-8, -2), *10.0 ** np.arange(-2.5, 2, 0.5)):
        fit = Optimum(train, l2)
        pairs = (x, fit.u[:, :k]), (y, fit.v[:, :k])
        sums.append(held_out(*(_uncorrelated(view, columns) for view, columns in pairs), test))
    return max(sums)


def _uncorrelated(view: Floats, columns: Floats) -> Floats:
    """Weights whose scores have each lost what the earlier ones explain."""
    triangle = np.linalg.qr(view @ columns, mode="r")
    return columns @ np.linalg.pinv(triangle) * np.sign(triangle.diagonal())


def weights(model: Any, pair: tables.Pair) -> tables.Pair:
    """The current weights of a model that learned `tables.events(pair)`, as columns."""
    model.refresh()
    known, zeros = model.x_weights | model.y_weights, [0.0] * model.n_components
    u, v = (np.array([known.get(key, zeros) for key in view]) for view in tables.names(pair))
    return u, v


def one_pass(model: Any, pair: tables.Pair, seed: int) -> tables.Pair:
    """The weights after a shuffled pass. A set that is mostly zeros comes as sparse dicts."""
    sparse = np.count_nonzero(pair[0]) < pair[0].size / 10
    for event in tables.events(tables.shuffled(pair, seed), sparse):
        model.learn_one(event)
    return weights(model, pair)


def captured_after_jump(model: Any, size: int, jump: float, seed: int) -> float:
    """2,500 events after the directions and the means have changed at a stroke."""
    old, new = tables.regime(size, 2 * seed), tables.regime(size, 2 * seed + 1)
    x, y = (np.vstack([a[:5000], b[:2500] + jump]) for a, b in zip(old, new, strict=True))
    for event in tables.events((x, y)):
        model.learn_one(event)
    return Optimum(new, l2=0).captured(*weights(model, new))
