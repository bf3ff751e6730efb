"""Which estimator to pick: held-out correlation, time and memory, by width and components.

Each model learns and transforms a simulated stream one event at a time, and is then tested on new
events. An event's time is its least over the runs. The best figure of each case is in bold.
"""

from __future__ import annotations

import argparse
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA, latency
from tests import measures
from tests.generators import tables

from . import measure

N_TESTED = 2000

MAKERS: dict[str, Callable[..., Any]] = {
    "`CCA`": CCA,
    "`MSGCCA`": MSGCCA,
    "`MEGCCA`": MEGCCA,
    "`MSGCCA(whitening_rank=32)`": partial(MSGCCA, whitening_rank=32),
    "`WideCCA`": WideCCA,
}


def embeddings(n: int, x_size: int, y_size: int) -> tables.Pair:
    """Dense views that share 128 factors of slowly falling strength, under correlated noise."""
    rng = np.random.default_rng(0)
    shared, views = rng.normal(size=(n, 128)) * np.arange(1, 129) ** -0.7, []
    for size in (x_size, y_size):
        noise = rng.normal(size=(n, size)) * np.arange(1, size + 1) ** -0.4
        mixed = np.hstack([shared, noise]) @ rng.normal(size=(128 + size, size))
        views.append(mixed + rng.normal(size=(n, size)))
    return views[0], views[1]


class Case(NamedTuple):
    draw: Callable[[int, int, int], tables.Pair]
    x_size: int
    y_size: int
    k: int
    n: int

    @property
    def is_sparse(self) -> bool:
        return self.draw is tables.topics

    def __str__(self) -> str:
        kind = "sparse" if self.is_sparse else "dense"
        return f"{self.x_size:,} + {self.y_size:,} {kind}, k = {self.k}, {self.n:,} events"


CASES = (
    Case(tables.planted, 5, 5, k=2, n=20_000),
    Case(tables.planted, 120, 101, k=4, n=10_000),
    Case(embeddings, 384, 384, k=8, n=4000),
    Case(embeddings, 384, 384, k=64, n=4000),
    Case(embeddings, 1000, 1000, k=4, n=2000),
    Case(tables.topics, 1500, 100, k=4, n=2000),
)


def figures(blank: Any, events: list[tables.Event], test: tables.Pair, runs: int) -> list[float]:
    """The held-out sum, the mean time in µs, the worst in ms, and the pickle's size in MiB."""
    row, model = latency.measure({"ours": blank}, events, runs=runs).rows["ours"], blank.clone()
    for event in events:
        model.transform_one(event)
        model.learn_one(event)
    size = len(pickle.dumps(model))
    held_out = measures.held_out(*measures.weights(model, test), test)
    return [held_out, 1e6 * row.mean, 1e3 * row.worst, size / 2**20]


def report(case: Case, runs: int) -> None:
    x, y = case.draw(case.n + N_TESTED, case.x_size, case.y_size)
    events = list(tables.events((x[: case.n], y[: case.n]), case.is_sparse))
    test = x[case.n :], y[case.n :]
    blanks = [make(case.k, y_features="y*") for make in MAKERS.values()]
    table = np.array([figures(blank, events, test, runs) for blank in blanks])
    styles = ".2f", ",.1f", ",.1f", ".2f"
    best = list(map(format, [table[:, 0].max(), *table[:, 1:].min(axis=0)], styles))
    title = str(case)
    for name, row in zip(MAKERS, table, strict=True):
        cells = zip(map(format, row, styles), best, strict=True)
        measure.row([title, name, *(f"**{cell}**" if cell == top else cell for cell, top in cells)])
        title = ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="the number of runs")
    runs = parser.parse_args().repeats
    if runs < 1:
        parser.error("--repeats must be 1 or more")
    measure.header("case", "estimator", "held-out sum", "mean µs", "worst ms", "state MiB")
    for case in CASES:
        report(case, runs)


if __name__ == "__main__":
    main()
