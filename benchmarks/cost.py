"""What the defaults and the options cost at 120 + 101 features, and how the state grows."""

from __future__ import annotations

import argparse
import pickle
from itertools import cycle, islice
from typing import Any

import numpy as np

from river_cca import CCA, MEGCCA, MSGCCA, latency
from tests.generators import tables

from . import data, measure


def options(args: argparse.Namespace) -> None:
    """From the first event on. The scaler is given only the values that are there."""
    pair = tables.shuffled(
        data.mediamill(args.data) if args.data else tables.planted(2000, 120, 101), 0
    )
    cases: list[tuple[Any, dict[str, Any], float]] = [
        *((kind, {}, 0.0) for kind in (CCA, MSGCCA, MEGCCA)),
        *((CCA, option, 0.0) for option in ({"l2": 0.1}, {"max_deviation": 6}, {"steady": True})),
        (CCA, {"window_size": 2000}, 0.0),
        (CCA, {"lags": 1}, 0.0),
        *((kind, {}, 0.1) for kind in (CCA, MSGCCA)),
    ]
    measure.header("model", "missing", "× scaler", "pickle KiB")
    for kind, options, share in cases:
        events = list(islice(cycle(tables.events(tables.with_gaps(pair, share))), args.events))
        model = kind(4, y_features="y*", **options)
        ours, scaler = latency.measure(model, events, runs=3).rows.values()
        for event in events:
            model.transform_one(event)
            model.learn_one(event)
        size = len(pickle.dumps(model)) / 1024
        cells = f"{share:.0%}", f"{ours.mean / scaler.mean:.2f}", f"{size:,.0f}"
        measure.row([measure.call(kind, options), *cells])


def largest_pickle(model: CCA, pair: tables.Pair) -> float:
    """In KiB, while the model learns these rows."""
    sizes = []
    for rows in np.array_split(np.arange(len(pair[0])), 37):  # which end all over a block
        model.learn_many(pair[0][rows], pair[1][rows])
        model.correlations  # noqa: B018, since a snapshot is part of the state
        sizes.append(len(pickle.dumps(model)))
    return max(sizes) / 1024


def state(n: int) -> None:
    rng = np.random.default_rng(0)
    cases = {f"{size} + {size}, complete": (size, np.ones(size)) for size in (50, 384)}
    cases["50 + 50, of which 40 are rare"] = 50, np.r_[np.ones(10), np.geomspace(1e-5, 0.02, 40)]
    measure.header("largest pickle of `CCA(4)`, KiB", *(f"{i * n:,} events" for i in (1, 3, 9)))
    for name, (size, shares) in cases.items():
        model, (x, y), sizes = CCA(4), tables.planted(n, size, size), []
        for _ in range(9):
            patchy = np.where(rng.random(x.shape) < shares, x, np.nan)
            sizes.append(largest_pickle(model, (patchy, y)))
        measure.row([name, *(f"{sizes[i - 1]:,.0f}" for i in (1, 3, 9))])


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--events", type=int, default=20_000)
    args = parser.parse_args()
    options(args)
    state(args.events)


if __name__ == "__main__":
    main()
