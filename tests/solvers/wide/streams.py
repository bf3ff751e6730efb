"""Sparse streams with a known structure, and ways to judge a model on them."""

import numpy as np
import pytest

from river_cca import WideCCA

BOTH_STEPS = pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])


def translations(n, words=600, seed=0, dictionary=0):
    """Sets of words on one of six topics. The target tells of the same topic in other words."""
    rng = np.random.default_rng(seed)
    topics = rng.choice(6, n, p=[0.3, 0.25, 0.2, 0.1, 0.1, 0.05])
    views = []
    for order in (np.arange(words), np.random.default_rng(dictionary).permutation(words)):
        own = 6 * (rng.zipf(1.5, (n, 3)) % (words // 6)) + topics[:, None]
        drawn = np.hstack([own, rng.integers(words, size=(n, 3))])
        views.append([{f"w{i}": 1.0 for i in row} for row in order[drawn].tolist()])
    return list(zip(*views, strict=True))


def labelled(n, count, sparse, seed=0):
    """Events in the first `count` of 14 classes: sets of words, or else 40 readings."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(count, size=n)
    if sparse:
        own = 14 * (rng.zipf(1.5, (n, 4)) % 50) + labels[:, None]
        words = np.hstack([own, rng.integers(3000, size=(n, 6))])
        events = [{f"w{i}": 1.0 for i in row} for row in words.tolist()]
    else:
        rows = 2 * np.random.default_rng(0).normal(size=(14, 40))[labels] + rng.normal(size=(n, 40))
        events = [{f"x{i}": value for i, value in enumerate(row)} for row in rows.tolist()]
    return [(x, f"class {label}") for x, label in zip(events, labels, strict=True)]


def with_readings(stream, seed=0, correlation=0.98):
    """Adds a Gaussian reading to each view, which correlate better than any words."""
    a, noise = np.random.default_rng(seed).normal(size=(2, len(stream))).tolist()
    rest = (1 - correlation**2) ** 0.5
    return [
        (x | {"a": u}, y | {"b": correlation * u + rest * v})
        for (x, y), u, v in zip(stream, a, noise, strict=True)
    ]


def scores(model, stream):
    x = [list(model.transform_one(x).values()) for x, *_ in stream]
    return np.array(x), np.array([list(model.transform_y_one(y).values()) for _, y, *_ in stream])


def held_out(model, stream):
    x, y = scores(model, stream)
    return np.array([np.corrcoef(u, v)[0, 1] for u, v in zip(x.T, y.T, strict=True)])


def is_sparse(model: WideCCA):
    return model.__getstate__()["learner"]["is_sparse"]
