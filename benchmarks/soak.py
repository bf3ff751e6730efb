"""Long runs: flat memory, finite outputs, and an answer that does not drift.

A clean stream checks the state against a direct computation. A dirty one, with gaps, spikes and
serial correlation, checks the answer against the truth.
"""

from __future__ import annotations

import argparse
import resource
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from river_cca import CCA, MEGCCA, MSGCCA, ProcessMonitor, WideCCA
from river_cca.common.arrays import Floats
from river_cca.kernels.conventions.linalg import SINGULAR_RIDGE
from tests.generators import tables

from . import measure

CHUNK = 5000
OFFSET = 1e4
READ_EVERY = 100
GAPS, SPIKES, SPIKE_SIZE = 0.05, 1e-4, 1e4  # shares of the values, and standard deviations
TRUE_CORRELATION = 0.9

Case = tuple[Any, dict[str, Any], tuple[int, int], int]


class DirectCovariance:
    """From weighted sums about the true mean, accumulated in extended precision."""

    def __init__(self, size: int, fading: float | None) -> None:
        self.keep = 1 - (fading or 0.0)
        self.sums = np.zeros((size + 1, size + 1), np.longdouble)

    def add(self, rows: Floats) -> None:
        rows = np.column_stack([rows - OFFSET, np.ones(len(rows))])
        weights = self.keep ** np.arange(len(rows))[::-1]
        self.sums = self.keep ** len(rows) * self.sums + (rows.T * weights) @ rows

    def value(self) -> Floats:
        moments = self.sums / self.sums[-1, -1]
        return (moments - np.outer(moments[-1], moments[-1]))[:-1, :-1].astype(float)


def whitening_errors(model: Any, covariance: Floats) -> list[str]:
    """The largest |λ − 1| of W(C + ridge)Wᵀ: for the ridge asked for, and for the one held."""
    if isinstance(model, WideCCA):
        return ["no exact whitener", ""]
    learner = model._learner
    if isinstance(model, CCA):  # it whitens afresh from its running covariance
        spectrum = eigvalsh(learner.covariance().dense(len(covariance)), covariance)
        return [f"{np.abs(spectrum - 1).max():.0e}", ""]
    learner.settle()
    solver, errors = learner.solver, np.zeros(2)
    while solver.is_busy:
        solver.work()
    whiteners = solver.x_whitener, solver.y_whitener
    for whitener, view in zip(whiteners, learner.peek().views, strict=True):
        own = covariance[np.ix_(view.slots, view.slots)]
        root = whitener.to_weights(np.eye(len(own)))
        asked = np.maximum(view.ridge, SINGULAR_RIDGE * own.diagonal())
        for i, ridge in enumerate((asked, whitener.held_ridge / whitener.weight)):
            spectrum = eigvalsh(root @ (own + np.diag(ridge)) @ root.T)
            errors[i] = max(errors[i], np.abs(spectrum - 1).max())
    return [f"{error:.0e}" for error in errors]


def run(model: Any, sizes: tuple[int, int], n: int, draw: Callable[[], Floats]) -> list[str]:
    """The peak memory early and late; and the largest output, or a monitor's share of alarms."""
    is_monitor, largest, alarms, memory = isinstance(model, ProcessMonitor), 0.0, 0, []
    keys = [f"{view}{i:03}" for view, size in zip("xy", sizes, strict=True) for i in range(size)]
    for _ in range(n // CHUNK):
        for t, row in enumerate(draw().tolist()):
            event = dict(zip(keys, row, strict=True))
            if is_monitor:
                alarms += model.classify(model.score_one(event))
            elif t % READ_EVERY == 0:  # np.max, unlike max, keeps a NaN
                largest = np.max([largest, *np.abs(list(model.transform_one(event).values()))])
            model.learn_one(event)
        memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    outputs = f"alarms on {alarms / n:.1%}" if is_monitor else f"{largest:.1f}"
    return [f"{memory[len(memory) // 10]:.0f} → {memory[-1]:.0f}", outputs]


def clean(model: Any, sizes: tuple[int, int], n: int) -> list[str]:
    rng, size = np.random.default_rng(0), sum(sizes)
    mixing = (np.eye(size) + rng.normal(size=(size, size)) / size**0.5) * np.logspace(-2, 2, size)
    direct = DirectCovariance(size, model.fading_factor)

    def draw() -> Floats:
        rows = rng.normal(size=(CHUNK, size)) @ mixing + OFFSET
        direct.add(rows)
        return rows

    return [*run(model, sizes, n, draw), *whitening_errors(model, direct.value())]


def dirty(model: Any, sizes: tuple[int, int], n: int) -> list[str]:
    """x is AR(1). y0 follows x0 of two events ago, so only a model with lags sees all of it."""
    rng, size = np.random.default_rng(0), sum(sizes)

    def draw() -> Floats:
        rows = rng.normal(size=(CHUNK + 2, size))
        rows[:, : sizes[0]] = tables.autoregressive(CHUNK + 2, [0.5] * sizes[0], rng)
        rows[2:, sizes[0]] *= np.sqrt(1 - TRUE_CORRELATION**2)
        rows[2:, sizes[0]] += TRUE_CORRELATION * rows[:-2, 0]
        rows[rng.random(rows.shape) < SPIKES] = SPIKE_SIZE
        rows[rng.random(rows.shape) < GAPS] = np.nan
        return rows[2:] * np.logspace(-2, 2, size) + OFFSET

    with warnings.catch_warnings(action="error"):
        cells = run(model, sizes, n, draw)
    return [*cells, "" if isinstance(model, ProcessMonitor) else f"{model.correlations[0]:.3f}"]


def table(soak: Callable[..., list[str]], cases: list[Case], *titles: str) -> None:
    measure.header(
        *("estimator", "features", "events", "peak MiB, at 10% and at the end", "largest output"),
        *titles,
    )
    for kind, options, sizes, n in cases:
        model = kind(**options) if kind is ProcessMonitor else kind(4, y_features="y*", **options)
        with ProcessPoolExecutor(1) as process:  # a new one, for its own peak memory
            cells = process.submit(soak, model, sizes, n).result()
        measure.row([measure.call(kind, options), "{} + {}".format(*sizes), f"{n:,}", *cells])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=5_000_000, help="a tenth in slower cases")
    parser.add_argument("--only", choices=["clean", "dirty"])
    args = parser.parse_args()
    if args.events < 10 * CHUNK:
        parser.error(f"--events must be {10 * CHUNK:,} or more")
    n, fading = args.events, {"fading_factor": 0.002}
    if args.only != "dirty":
        kinds = CCA, MSGCCA, MEGCCA, WideCCA
        cases = [(kind, options, (20, 16), n) for kind in kinds for options in ({}, fading)]
        wider: list[dict[str, float]] = [{}, {"l2": 0}, {"l2": 0.1}, fading]
        cases += [(MSGCCA, options, (120, 101), n // 10) for options in wider]
        table(clean, cases, "whitening error", "with the ridge held")
    if args.only != "clean":
        guarded = {"lags": 2, "max_deviation": 6}
        makes = [(CCA, guarded), (CCA, guarded | fading), (MSGCCA, guarded), (MEGCCA, guarded)]
        cases = [(*make, (10, 8), n // 10) for make in (*makes, (ProcessMonitor, {}))]
        table(dirty, cases, f"first correlation, truly {TRUE_CORRELATION}")


if __name__ == "__main__":
    main()
