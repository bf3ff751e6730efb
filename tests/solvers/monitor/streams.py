"""Plants that end in a fault, and a way to count a monitor's alarms on them."""

import numpy as np
from scipy.signal import lfilter

VALVE, FLOW, HEAT = range(3)
FAULT = 40  # events


def pipe(n, seed=0):
    """`n` healthy events, and then a flow that is too low by 7.5 times its noise."""
    rng = np.random.default_rng(seed)
    valve, noise = rng.normal(5, 1, n + FAULT), rng.normal(0, 0.2, n + FAULT)
    rows = np.c_[valve, 3 * valve + noise, rng.normal(10, 1, n + FAULT)]
    rows[n:, FLOW] -= 1.5
    return rows


def random_plant(n, rng):
    """Like `pipe`, with memory, up to four more readings, and a fault of 10 times the noise."""
    memory, size = rng.uniform(0, 0.9), (n + FAULT, rng.integers(3, 8))
    rows = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=size), axis=0)
    noise = rng.normal(size=n + FAULT) + 10 * (np.arange(n + FAULT) >= n)
    rows[:, FLOW] = 2 * rows[:, VALVE] + rng.uniform(0.05, 0.3) * noise
    return rows


def random_options(rng):
    return {"lags": int(rng.integers(6)), "fading_factor": rng.choice([None, None, 0.001])}


def n_alarms(monitor, rows, w=None):
    """How many of these rows raise one, as the monitor goes through them."""
    before = monitor.n_refused
    monitor.learn_many(rows, w)
    return monitor.n_refused - before


def n_caught(monitor, rows, w=None):
    """How many events of the final fault raise an alarm."""
    monitor.learn_many(rows[:-FAULT], None if w is None else w[:-FAULT])
    return n_alarms(monitor, rows[-FAULT:])
