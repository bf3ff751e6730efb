"""Ordinary streams, drawn at random: everyday columns, with everyday mishaps.

In every stream y0 follows x0 + x1 with a known correlation, and nothing else relates the views.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from river_cca.common.arrays import Floats, Ints
from tests.generators import tables

N_FRESH = 4000


@dataclass(frozen=True)
class Stream:
    x: Floats  # NaN marks a gap
    y: Floats
    fresh: tables.Pair  # complete events from the same source
    correlation: float
    mishaps: tuple[str, ...]
    columns: tuple[str, ...]
    is_slow: bool


# Kinds of columns. Each makes more columns for a view, from the ones that it has.


def _one_hot(view: Floats, rng: Generator) -> Floats:
    size = rng.integers(3, 6)
    return np.eye(size)[rng.choice(size, len(view), p=rng.dirichlet(np.full(size, 2.0)))]


COLUMNS: dict[str, Callable[[Floats, Generator], Floats]] = {
    "rare flag": lambda view, rng: rng.random(len(view)) < rng.uniform(0.003, 0.03),
    "one-hot group": _one_hot,
    "duplicate": lambda view, rng: 1.8 * view[:, rng.integers(view.shape[1])] + 32,
    "total": lambda view, rng: view[:, :3].sum(axis=1),
    "constant": lambda view, rng: np.full(len(view), rng.normal()),
    "count": lambda view, rng: rng.poisson(rng.uniform(0.2, 5), len(view)),
    "heavy tail": lambda view, rng: rng.standard_t(3, len(view)),
    "rounded": lambda view, rng: np.round(view[:, -1]),
}


# Mishaps. Each writes NaN into a table of both views, and mostly into the columns that it is given.


def _gaps(table: Floats, hit: Ints, rng: Generator) -> None:
    table[rng.random(table.shape) < rng.uniform(0.05, 0.25)] = np.nan


def _late(table: Floats, hit: Ints, rng: Generator) -> None:
    table[: int(rng.uniform(0.2, 0.6) * len(table)), hit] = np.nan


def _slow(table: Floats, hit: Ints, rng: Generator) -> None:
    table[np.ix_(np.arange(len(table)) % rng.integers(2, 5) > 0, hit)] = np.nan


def _outage(table: Floats, hit: Ints, rng: Generator) -> None:
    start = int(rng.uniform(0, 0.8) * len(table))
    table[start : start + len(table) // 5, hit] = np.nan


def _bursts(table: Floats, hit: Ints, rng: Generator) -> None:
    for column in hit:
        for start in rng.integers(len(table), size=10):
            table[start : start + rng.integers(len(table) // 25), column] = np.nan


def _clocks(table: Floats, hit: Ints, rng: Generator) -> None:
    """The periods share no factor, so any two of the sensors are sometimes read together."""
    for column, period in zip(hit, rng.permutation([1, 2, 3]), strict=False):
        table[(np.arange(len(table)) + rng.integers(period)) % period > 0, column] = np.nan


def _read_when_high(table: Floats, hit: Ints, rng: Generator) -> None:
    is_low = table[:, 0] < np.nanmedian(table[:, 0])
    table[is_low & (rng.random(len(table)) < 0.8), -1] = np.nan


SPOILERS: dict[str, Callable[[Floats, Ints, Generator], None]] = {
    "gaps": _gaps,
    "late": _late,
    "slow": _slow,
    "outage": _outage,
    "bursts": _bursts,
    "clocks": _clocks,
    "read when high": _read_when_high,
}
# These bring a feature of their own, or touch a whole view.
MISHAPS = (*SPOILERS, "stray key", "retired", "replaced", "half of the targets")


def _view(n: int, size: int, phi: float, rng: Generator) -> Floats:
    """Features of unit variance, correlated with one another."""
    mix = np.eye(size) + rng.normal(size=(size, size)) * rng.uniform(0, 0.4)
    return tables.autoregressive(n, [phi] * size, rng) @ (mix / np.linalg.norm(mix, axis=0))


def _complete(n: int, correlation: float, phi: float, rng: Generator) -> tables.Pair:
    x, y = _view(n, rng.integers(3, 13), phi, rng), _view(n, rng.integers(2, 9), phi, rng)
    signal = x[:, 0] + x[:, 1]
    noise = tables.autoregressive(n, [phi], rng)[:, 0]
    y[:, 0] = correlation * signal / signal.std() + np.sqrt(1 - correlation**2) * noise
    return x, y


def _with_columns(pair: tables.Pair, kinds: tuple[str, ...], rng: Generator) -> tables.Pair:
    views = list(pair)
    for kind in kinds:
        if kind == "common mode":  # it has a column of its own, so it can be taken out again
            mode = rng.uniform(3, 30) * rng.normal(size=(len(views[0]), 1))
            views[0] = np.hstack([views[0] + mode, mode])
        else:
            side = rng.integers(2)
            views[side] = np.column_stack([views[side], COLUMNS[kind](views[side], rng)])
    return views[0], views[1]


def _spoil(x: Floats, y: Floats, mishap: str, rng: Generator) -> tables.Pair:
    if mishap == "half of the targets":
        return x, np.where(rng.random((len(y), 1)) < 0.5, np.nan, y)
    table = np.hstack([x, y[:, ::-1]])  # so x0 and x1 come first, and y0 last
    others = np.arange(2, table.shape[1] - 1)
    hit = rng.choice(others, max(1, len(others) // 3), replace=False)
    if rng.random() < 0.5:
        hit = np.r_[0, 1, -1, hit]
    SPOILERS[mishap](table, hit, rng)
    return table[:, : x.shape[1]], table[:, x.shape[1] :][:, ::-1]


def _presence(mishap: str, n: int, rng: Generator) -> Floats:
    """When each of the mishap's own features has a value."""
    time = np.arange(n)[:, None] / n
    if mishap == "stray key":
        return rng.permutation(n)[:, None] < rng.integers(2, 31)
    if mishap == "retired":
        return time < rng.uniform(0.01, 0.3)
    return (time < rng.uniform(0.3, 0.7)) == [True, False]


def draw(seed: int, n: int = 8000, correlation: float | None = None) -> Stream:
    """A stream with one or two mishaps. Its correlation is 0.6 or 0.9, unless one is given."""
    rng = np.random.default_rng(seed)
    rho, phi = rng.choice([0.6, 0.9]), rng.choice([0.0, 0.8])
    rho = rho if correlation is None else correlation
    columns = tuple(rng.choice([*COLUMNS, "common mode"], rng.choice([0, 0, 1, 2, 3]), False))
    mishaps = tuple(rng.choice(MISHAPS, rng.integers(1, 3), replace=False))
    whole = [
        view * 10 ** rng.uniform(-2, 2, view.shape[1]) + rng.normal(0, 1000, view.shape[1])
        for view in _with_columns(_complete(n + N_FRESH, rho, phi, rng), columns, rng)
    ]
    views, fresh = [view[:n] for view in whole], [view[n:] for view in whole]
    for mishap in mishaps:
        if mishap in SPOILERS or mishap == "half of the targets":
            views = list(_spoil(*views, mishap, rng))
    for mishap in mishaps:
        if mishap in ("stray key", "retired", "replaced"):
            side, presence = rng.integers(2), _presence(mishap, n, rng)
            values = rng.normal(size=(n + N_FRESH, 1)) + 0.1 * rng.normal(
                size=(n + N_FRESH, presence.shape[1])
            )
            views[side] = np.hstack([views[side], np.where(presence, values[:n], np.nan)])
            fresh[side] = np.hstack([fresh[side], values[n:]])
    return Stream(*views, (fresh[0], fresh[1]), float(rho), mishaps, columns, bool(phi))


def unrelated_series(seed: int, phi: float, noise: float = 0.0, n: int = 2000) -> tables.Pair:
    """Two slow views, with this much measurement noise. At a φ of 1 they are random walks."""
    rng, views = np.random.default_rng(seed), []
    for size in rng.integers(2, 11, size=2):
        if phi < 1:
            view = tables.autoregressive(n, [phi] * size, rng)
        else:
            view = rng.normal(size=(n, size)).cumsum(axis=0)
        views.append(view + noise * rng.normal(size=view.shape))
    return views[0], views[1]
