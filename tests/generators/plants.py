"""Simulated plants, drawn at random, on which a monitor's alarms are counted."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from river_cca import ProcessMonitor
from river_cca.common.arrays import Flags, Floats

N_EVENTS = 3000
FREEZE = slice(1200, 1500)
HEALTHY = slice(1500, 2900)  # false alarms are counted here
FAULT = slice(2900, 2990)  # too short to be taken for a new normal

Quirk = Callable[[Floats, np.random.Generator], Floats]


def series(memory: float, rng: np.random.Generator) -> Floats:
    """AR(1), with variance 1."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=N_EVENTS))


def with_flag(rows: Floats, rng: np.random.Generator) -> Floats:
    return np.column_stack([rows, rng.random(N_EVENTS) < rng.choice([0.005, 0.01, 0.02, 0.05])])


def with_flags(rows: Floats, rng: np.random.Generator) -> Floats:
    return np.column_stack([rows, rng.random((N_EVENTS, rng.integers(2, 7))) < 0.02])


def with_lasting_flag(rows: Floats, rng: np.random.Generator) -> Floats:
    """It is up in about 2% of the events, for several at a time."""
    length = rng.integers(2, 9)
    starts = rng.random(N_EVENTS) < 0.02 / length
    return np.column_stack([rows, np.convolve(starts, np.ones(length))[:N_EVENTS] > 0])


def with_rounded_sensor(rows: Floats, rng: np.random.Generator) -> Floats:
    slow = series(rng.choice([0.95, 0.99, 0.998]), rng)
    return np.column_stack([rows, np.round(slow * rng.uniform(0.5, 2))])


def with_freeze(rows: Floats, rng: np.random.Generator) -> Floats:
    rows = rows.copy()
    rows[FREEZE] = rows[FREEZE.start]
    return rows


def with_all(rows: Floats, rng: np.random.Generator) -> Floats:
    return with_freeze(with_rounded_sensor(with_flag(rows, rng), rng), rng)


QUIRKS: dict[str, Quirk] = {
    "nothing odd": lambda rows, rng: rows,
    "a rare flag": with_flag,
    "several rare flags": with_flags,
    "a rare flag that stays up": with_lasting_flag,
    "a slow, rounded sensor": with_rounded_sensor,
    "a frozen feed": with_freeze,
    "a flag, a rounded sensor and a freeze": with_all,
}


def with_dropout(rows: Floats, rng: np.random.Generator) -> Floats:
    """The flow that later fails reads 0 for a part of the warm-up."""
    rows, start = rows.copy(), rng.integers(70)
    rows[start : start + rng.integers(1, 40), rows.shape[1] // 2] = 0
    return rows


def with_excursions(rows: Floats, rng: np.random.Generator) -> Floats:
    """One more reading, which leaps by 10 to 1,000 standard deviations for a few events."""
    period = rng.integers(100, 300)
    is_up = (np.arange(N_EVENTS) + rng.integers(period)) % period < rng.integers(3, 10)
    return np.column_stack([rows, series(0, rng) + 10 ** rng.uniform(1, 3) * is_up])


# What would blind a monitor that learned it naively.
HAZARDS: dict[str, Quirk] = {
    "a dropout in the warm-up": with_dropout,
    "a recurring excursion": with_excursions,
}


def plant(quirk: Quirk, seed: int) -> Floats:
    """Levels, and flows that follow them. In `FAULT`, a flow is off by 20 times its noise."""
    rng = np.random.default_rng(seed)
    levels = np.column_stack([series(m, rng) for m in rng.uniform(0, 0.95, rng.integers(2, 7))])
    noise = rng.uniform(0.05, 0.3)
    flows = levels @ rng.normal(size=(levels.shape[1],) * 2) + noise * rng.normal(size=levels.shape)
    flows[FAULT, 0] += 20 * noise
    rows = np.hstack([levels, flows])
    return quirk(rows * 10 ** rng.uniform(-2, 2, rows.shape[1]) + 100, rng)


def alarms(monitor: ProcessMonitor, rows: Floats) -> Flags:
    """Score each event, and then learn it."""
    raised = []
    for row in rows.tolist():
        event = dict(enumerate(row))
        raised.append(monitor.classify(monitor.score_one(event)))
        monitor.learn_one(event)
    return np.array(raised)
