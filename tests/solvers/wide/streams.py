"""Sparse streams with a known structure, and ways to judge a model on them."""

import numpy as np

from river_cca import WideCCA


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
