"""Two views, as a pair of arrays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from river import datasets
from scipy.signal import lfilter

from river_cca.common.arrays import Floats

Pair = tuple[Floats, Floats]


Event = dict[str, float]


def from_river(dataset: Any) -> Pair:
    x, y = zip(*((list(x.values()), list(y.values())) for x, y in dataset), strict=True)
    return np.array(x, float), np.array(y, float)


def yeast() -> Pair:
    return from_river(datasets.Yeast())


def digit_halves() -> Pair:
    from sklearn.datasets import load_digits

    images = load_digits().images
    return images[:, :, :4].reshape(-1, 32), images[:, :, 4:].reshape(-1, 32)


def planted(n: int, x_size: int, y_size: int, seed: int = 0) -> Pair:
    """Gaussian views that share six factors, on top of correlated noise."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(n, 6)) * np.linspace(2.0, 0.7, 6)
    x, y = (
        np.hstack([shared, rng.normal(size=(n, 12))]) @ rng.normal(size=(18, size)) / size**0.5
        + rng.normal(size=(n, size))
        for size in (x_size, y_size)
    )
    return x, y


def topics(n: int, words: int, tags: int, seed: int = 0) -> Pair:
    """Simulated text: word counts and tags, from 30 topics with Zipf frequencies."""
    rng = np.random.default_rng(seed)
    x, y = np.zeros((n, words)), np.zeros((n, tags))
    popularity = 1 / np.arange(1, 31)
    topic = rng.choice(30, n, p=popularity / popularity.sum())
    for view, draws, on_topic in ((x, 50, 0.3), (y, 2, 0.8)):
        zipf = 1 / np.arange(2, view.shape[1] + 2)
        orders = np.array([rng.permutation(len(zipf)) for _ in range(30)])
        ranks = rng.choice(len(zipf), (n, draws), p=zipf / zipf.sum())
        columns = np.where(rng.random(ranks.shape) < on_topic, orders[topic[:, None], ranks], ranks)
        np.add.at(view, (np.arange(n)[:, None], columns), 1)
    return x, y


def spectra(n: int, seed: int = 0) -> Pair:
    """Two instruments, 60 and 40 channels: two small shared peaks under large smooth baselines."""
    rng = np.random.default_rng(seed)
    amounts, views = rng.normal(size=(n, 2)), []
    for size in (60, 40):
        axis = np.linspace(0, 1, size)
        baselines = np.cos(np.pi * np.arange(4)[:, None] * axis) * np.array([[10], [5], [3], [2]])
        peaks = 0.1 * np.exp(-(((axis - np.array([[0.3], [0.7]])) / 0.03) ** 2))
        noise = 0.02 * rng.normal(size=(n, size))
        views.append(rng.normal(size=(n, 4)) @ baselines + amounts @ peaks + noise)
    return views[0], views[1]


def autoregressive(n: int, phis: list[float], rng: np.random.Generator) -> Floats:
    """A column of a settled AR(1) process of unit variance for each of `phis`."""
    noise = rng.normal(size=(n + 200, len(phis))) * np.sqrt(1 - np.square(phis))
    return np.array([lfilter([1], [1, -phi], e) for phi, e in zip(phis, noise.T, strict=True)]).T[
        200:
    ]


def with_gaps(pair: Pair, share: float) -> Pair:
    """With this share of the values missing, at random."""
    rng = np.random.default_rng(1)
    x, y = (np.where(rng.random(view.shape) < share, np.nan, view) for view in pair)
    return x, y


def shuffled(pair: Pair, seed: int) -> Pair:
    order = np.random.default_rng(seed).permutation(len(pair[0]))
    return pair[0][order], pair[1][order]


def standardised(view: Floats) -> Floats:
    """Mean 0 and variance 1; a constant column becomes 0."""
    return (view - view.mean(axis=0)) / np.where(np.ptp(view, axis=0) > 0, view.std(axis=0), 1.0)


def names(pair: Pair) -> tuple[list[str], list[str]]:
    return [f"x{i}" for i in range(pair[0].shape[1])], [f"y{i}" for i in range(pair[1].shape[1])]


def events(pair: Pair, sparse: bool = False) -> Iterator[Event]:
    """Dicts with both views, under the keys x0, x1, … and y0, y1, …."""
    keys = [key for view in names(pair) for key in view]
    for row in np.hstack(pair):
        if sparse:
            yield {keys[i]: float(row[i]) for i in np.flatnonzero(row)}
        else:
            yield dict(zip(keys, row.tolist(), strict=True))


def needles(n: int, seed: int, correlation: float = 0.8) -> Pair:
    """300 + 200 Gaussians, independent but that the sums of the first 5 and 3 are correlated."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(n, 300)), rng.normal(size=(n, 200))
    u, noise = x[:, :5].sum(axis=1) / 5**0.5, y[:, :3].sum(axis=1) / 3**0.5
    v = correlation * u + (1 - correlation**2) ** 0.5 * noise
    y[:, :3] += (v - noise)[:, None] / 3**0.5
    return x, y


def regime(size: int, seed: int) -> Pair:
    """Views of about unit variance, correlated at 0.9 and 0.8 along random directions."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(2, 20_000, size))
    for i, rho in enumerate((0.9, 0.8)):
        y[:, i] = rho * x[:, i] + np.sqrt(1 - rho**2) * y[:, i]
    x, y = (view @ np.linalg.qr(rng.normal(size=(size, size)))[0] for view in (x, y))
    return x, y
