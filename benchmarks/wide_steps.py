"""WideCCA's two steps on dense events: the held-out sum of four correlations, and the time."""

from __future__ import annotations

import time
from typing import Any
from unittest import mock

import numpy as np

from river_cca import WideCCA
from river_cca.solvers.wide import handover
from tests import measures
from tests.generators import tables

from . import data, measure

K = 4


def common_mode(n: int, size: int, strength: float) -> tables.Pair:
    """Each view has three strong factors of its own, over four weak ones that both share."""
    rng = np.random.default_rng(0)
    shared, views = rng.normal(size=(n, K)), []
    for _ in range(2):
        own = strength * rng.normal(size=(n, 3)) @ rng.normal(size=(3, size))
        views.append(own + 0.3 * shared @ rng.normal(size=(K, size)) + rng.normal(size=(n, size)))
    return views[0], views[1]


def run(pair: tables.Pair, seed: int) -> tuple[float, float]:
    """The held-out sum, and the µs that it takes to learn an event."""
    x, y = tables.shuffled(pair, seed)
    n, model = 3 * len(x) // 4, WideCCA(K, y_features="y*")
    events, start = list(tables.events((x[:n], y[:n]))), time.process_time()
    for event in events:
        model.learn_one(event)
    cost = 1e6 * (time.process_time() - start) / n
    return measures.held_out(*measures.weights(model, pair), (x[n:], y[n:])), cost


def always_sparse(learner: Any, sketch_rank: int) -> Any:
    """The first block is one event."""
    return handover.to_sparse(learner) if isinstance(learner, handover.DenseLearner) else learner


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    sets = data.real_sets(args.data)
    sets["60 + 60 under a common mode"] = common_mode(6000, 60, 10)
    sets["simulated 1,200 + 1,010"] = tables.planted(4000, 1200, 1010)
    measure.header("", "dense step", "µs", "sparse step", "µs")
    for name, pair in sets.items():
        dense = np.mean([run(pair, seed) for seed in range(args.seeds)], axis=0)
        with mock.patch.object(handover, "after_block", always_sparse):
            sparse = np.mean([run(pair, seed) for seed in range(args.seeds)], axis=0)
        cells = f"{dense[0]:.2f}", round(dense[1]), f"{sparse[0]:.2f}", round(sparse[1])
        measure.row([name, *cells])


if __name__ == "__main__":
    main()
