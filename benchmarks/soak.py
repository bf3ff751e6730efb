"""Long runs: memory, finite outputs, and the drift of the state from a direct computation."""

from __future__ import annotations

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA
from river_cca.common.algebra import SINGULAR_RIDGE
from river_cca.common.arrays import Floats

from . import measure

CHUNK = 5000
OFFSET = 1e4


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
    solver, pending = model._learner.solver, model._learner.stream.peek()
    if isinstance(model, WideCCA):
        return ["no exact whitener", ""]
    if isinstance(model, CCA):  # it whitens afresh from its running covariance
        spectrum = eigvalsh(solver.scatter.covariance(pending), covariance)
        return [f"{np.abs(spectrum - 1).max():.0e}", ""]
    errors = np.zeros(2)
    for whitener, view in zip((solver.x_whitener, solver.y_whitener), pending.views, strict=True):
        own = covariance[np.ix_(view.slots, view.slots)]
        root = whitener.to_weights(np.eye(len(own)))
        asked = max(view.l2, SINGULAR_RIDGE) * own.diagonal()
        for i, ridge in enumerate((asked, whitener.held / whitener.weight)):
            spectrum = eigvalsh(root @ (own + np.diag(ridge)) @ root.T)
            errors[i] = max(errors[i], np.abs(spectrum - 1).max())
    return [f"{error:.0e}" for error in errors]


def soak(model: Any, sizes: tuple[int, int], n: int) -> list[str]:
    rng, size = np.random.default_rng(0), sum(sizes)
    mixing = (np.eye(size) + rng.normal(size=(size, size)) / size**0.5) * np.logspace(-2, 2, size)
    keys = [f"{view}{i:03}" for view, width in zip("xy", sizes, strict=True) for i in range(width)]
    direct, largest, memory = DirectCovariance(size, model.fading_factor), 0.0, []
    # The last chunk ends where a block does, so that the whitener has seen every event.
    while rows_left := (n - model.n_samples if model.n_samples < n else _to_block_end(model)):
        rows = rng.normal(size=(min(CHUNK, rows_left), size)) @ mixing + OFFSET
        direct.add(rows)
        for t, row in enumerate(rows.tolist()):
            event = dict(zip(keys, row, strict=True))
            model.learn_one(event)
            if t % 100 == 0:  # np.max, unlike max, keeps a NaN
                largest = np.max([largest, *np.abs(list(model.transform_one(event).values()))])
        memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    return [
        f"{memory[len(memory) // 10]:.0f} → {memory[-1]:.0f}",
        f"{largest:.1f}",
        *whitening_errors(model, direct.value()),
    ]


def _to_block_end(model: Any) -> int:
    return -len(model._learner.stream.decays) % model._learner.block_size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000)
    n = parser.parse_args().events
    cases = [
        (kind, options, (20, 16), n)
        for kind in (CCA, MSGCCA, MEGCCA, WideCCA)
        for options in ({}, {"fading_factor": 0.002})
    ]
    wider: list[dict[str, float]] = [{}, {"l2": 0}, {"l2": 0.1}, {"fading_factor": 0.002}]
    cases += [(MSGCCA, options, (120, 101), n // 10) for options in wider]
    measure.header(
        *("estimator", "features", "events", "peak MiB, at 10% and at the end", "largest output"),
        *("whitening error", "with the ridge held"),
    )
    for kind, options, sizes, length in cases:
        with ProcessPoolExecutor(1) as process:  # a new one, for its own peak memory
            cells = process.submit(soak, kind(4, y_features="y*", **options), sizes, length)
            name = f"`{kind.__name__}({', '.join(f'{k}={v}' for k, v in options.items())})`"
            measure.row([name, "{} + {}".format(*sizes), f"{length:,}", *cells.result()])


if __name__ == "__main__":
    main()
