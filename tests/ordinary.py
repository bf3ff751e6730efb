"""When a model is wrong on an ordinary stream, and when its test is fooled.

A model is wrong if its first pair, on fresh complete events, is 0.1 under the truth, or if
`correlations` or `held_out_correlations` is 0.1 away from what that pair gives there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from river_cca import CCA, MEGCCA, MSGCCA
from tests import measures
from tests.generators import mishaps, tables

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


def weights(model: Any) -> tables.Pair:
    """Of a model that learned arrays, as columns."""
    u, v = (
        [own[column] for column in range(len(own))] for own in (model.x_weights, model.y_weights)
    )
    return np.array(u), np.array(v)


def figures(model: Any, stream: mishaps.Stream) -> list[float]:
    """What the first pair gives on fresh events, and then what the model claims for it."""
    u, v = weights(model)
    found = measures.held_out(u[:, :1], v[:, :1], stream.fresh)
    return [found, model.correlations[0], model.held_out_correlations[0]]


def is_wrong(model: Any, stream: mishaps.Stream) -> bool:
    found, *claims = figures(model, stream)
    is_misreported = any(abs(claim - found) > TOLERANCE for claim in claims)
    return found < stream.correlation - TOLERANCE or is_misreported


def passes(x: Any, y: Any, autocorrelated: bool) -> bool:
    return in_one_pass(CCA(), x, y).significance(autocorrelated)[0]["p_value"] < LEVEL


def share_passed(seeds: Iterable[int], correlation: float) -> float:
    """Of ordinary streams of 2,000 events. The test is told which are autocorrelated."""
    drawn = (mishaps.draw(seed, 2000, correlation) for seed in seeds)
    return float(np.mean([passes(stream.x, stream.y, stream.is_slow) for stream in drawn]))


def gain_over_dropping(pair: tables.Pair, mishap: str, seeds: Iterable[int]) -> float:
    """The held-out sum with 40% of the features late or slow, over that of the complete events."""
    sums = []
    for seed in seeds:
        (x, y), rng = tables.shuffled(pair, seed), np.random.default_rng(seed)
        n = len(x) * 3 // 4
        time, test = np.arange(n), (x[n:], y[n:])
        rows = time < n // 2 if mishap == "late" else time % 2 == 1
        is_hit = [rng.permutation(view.shape[1]) < 0.4 * view.shape[1] for view in pair]
        patchy = (
            np.where(np.outer(rows, is_hit[0]), np.nan, x[:n]),
            np.where(np.outer(rows, is_hit[1]), np.nan, y[:n]),
        )
        models = (in_one_pass(CCA(4), *views) for views in (patchy, (x[:n][~rows], y[:n][~rows])))
        sums.append([measures.held_out(*weights(model), test) for model in models])
    kept, dropped = np.mean(sums, axis=0)
    return float(kept / dropped)
