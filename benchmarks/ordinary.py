"""How often a model is wrong on ordinary streams, and how often its test is fooled.

A model is wrong if its first pair, on fresh complete events, is 0.1 under the truth, or if
`correlations` or `held_out_correlations` is 0.1 away from what that pair gives there.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from river_cca import CCA, MEGCCA, MSGCCA

from . import data, measure, streams

TOLERANCE, LEVEL = 0.1, 0.05


def in_one_pass(model: Any, x: Any, y: Any) -> Any:
    model.learn_many(x, y)
    return model


def in_parts(model: Any, x: Any, y: Any) -> Any:
    for rows in np.array_split(np.arange(len(x)), 4):
        model.merge(in_one_pass(model.clone(), x[rows], y[rows]), exact=False)
    return model


MODELS: dict[str, Callable[[Any, Any], Any]] = {
    "`CCA`": lambda x, y: in_one_pass(CCA(), x, y),
    "`MSGCCA`": lambda x, y: in_one_pass(MSGCCA(), x, y),
    "`MEGCCA`": lambda x, y: in_one_pass(MEGCCA(), x, y),
    "`CCA`, fading": lambda x, y: in_one_pass(CCA(fading_factor=0.0005), x, y),
    "`CCA`, window": lambda x, y: in_one_pass(CCA(window_size=4000), x, y),
    "`CCA`, merged": lambda x, y: in_parts(CCA(), x, y),
    "`CCA`, screened": lambda x, y: in_one_pass(CCA(max_deviation=6), x, y),
}


def figures(model: Any, stream: streams.Stream) -> list[float]:
    """What the first pair gives on fresh events, and then what the model claims for it."""
    u, v = (
        np.array([weights[column][:1] for column in range(len(weights))])
        for weights in (model.x_weights, model.y_weights)
    )
    claims = [model.correlations, getattr(model, "held_out_correlations", model.correlations)]
    return [measure.held_out(u, v, stream.fresh), *(claim[0] for claim in claims)]


def is_wrong(model: Any, stream: streams.Stream) -> bool:
    found, *claims = figures(model, stream)
    is_misreported = any(abs(claim - found) > TOLERANCE for claim in claims)
    return found < stream.correlation - TOLERANCE or is_misreported


def passes(x: Any, y: Any, autocorrelated: bool) -> bool:
    return in_one_pass(CCA(), x, y).significance(autocorrelated)[0]["p_value"] < LEVEL


def share_passed(seeds: Iterable[int], correlation: float) -> float:
    """Of ordinary streams of 2,000 events. The test is told which are autocorrelated."""
    drawn = (streams.draw(seed, 2000, correlation) for seed in seeds)
    return float(np.mean([passes(stream.x, stream.y, stream.is_slow) for stream in drawn]))


def accuracy(seeds: range) -> None:
    drawn = [streams.draw(seed) for seed in seeds]
    wrong = np.array([[is_wrong(fit(s.x, s.y), s) for fit in MODELS.values()] for s in drawn])
    measure.header("share wrong", "streams", *MODELS)
    for mishap in ("all", *streams.MISHAPS):
        rows = wrong[[mishap == "all" or mishap in stream.mishaps for stream in drawn]]
        if len(rows):
            measure.row([mishap, len(rows), *(f"{share:.1%}" for share in rows.mean(axis=0))])


def trust(seeds: range) -> None:
    measure.header("streams of 2,000 events", "pass at the 5% level", "mean held-out correlation")
    measure.row(["unrelated, with mishaps", f"{share_passed(seeds, 0.0):.1%}", ""])
    measure.row(["a correlation of 0.3, with mishaps", f"{share_passed(seeds, 0.3):.1%}", ""])
    series: dict[str, Callable[[int], data.Pair]] = {
        "unrelated AR(0.99)": partial(streams.unrelated_series, phi=0.99),
        "unrelated AR(0.95), as much noise": partial(streams.unrelated_series, phi=0.95, noise=1),
        "unrelated random walks": partial(streams.unrelated_series, phi=1),
    }
    for name, make in series.items():
        passed = np.mean([passes(*make(seed), True) for seed in seeds])
        held = [in_one_pass(CCA(), *make(seed)).held_out_correlations[0] for seed in seeds]
        measure.row([name, f"{passed:.1%}", f"{np.mean(np.abs(held)):.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.streams)
    with warnings.catch_warnings(action="ignore"):  # heavy tails are taken for spikes
        accuracy(seeds)
        trust(seeds)


if __name__ == "__main__":
    main()
