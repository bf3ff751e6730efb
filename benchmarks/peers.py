"""Other streaming CCAs beside ours, in one pass: captured correlation, and time an event.

Peers get arrays that were standardised in advance, and the best of a grid, judged on the measure
itself. Ours get raw dicts and their defaults. All get the same ridge, and only learn unless said.
"""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from cca_zoo.stochastic import StochasticCCAEY
from pyntbci.transformers import CCA as RunningCCA
from sklearn.cross_decomposition import CCA as BatchCCA

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA
from tests import measures
from tests.generators import tables

from . import data, measure
from .baselines import online

L2 = 0.1
SHRINKAGE = L2 / (1 + L2)  # the same ridge, as a blend of the covariance with the identity

Run = Callable[[], tables.Pair]


def cca_zoo(pair: tables.Pair, k: int, **settings: Any) -> tables.Pair:
    model = StochasticCCAEY(k, shrinkage=SHRINKAGE, max_iter=1, random_state=0, **settings)
    return tuple(model.fit(list(pair)).weights_)


def pyntbci(pair: tables.Pair, k: int) -> tables.Pair:
    """It solves at every call, so it is called every 100 events."""
    model = RunningCCA(k, gamma_x=SHRINKAGE, gamma_y=SHRINKAGE, running=True)
    for start in range(0, len(pair[0]), 100):
        model.fit(*(view[start : start + 100] for view in pair))
    return model.w_x_, model.w_y_


def scikit_learn(pair: tables.Pair, k: int, ridge: bool) -> tables.Pair:
    """Refitted on all rows every 500 events. It has no ridge, but extra rows can stand for one."""
    size = pair[0].shape[1]
    for end in [*range(500, len(pair[0]), 500), len(pair[0])]:
        rows = np.hstack(pair)[:end]
        if ridge:
            extra = np.sqrt(end * L2 / 2) * np.eye(rows.shape[1])
            rows = np.vstack([rows, extra, -extra])
        model = BatchCCA(k, scale=False).fit(rows[:, :size], rows[:, size:])
    return model.x_rotations_, model.y_rotations_


def grid(method: Callable[..., tables.Pair], *arguments: Any, **axes: list[Any]) -> list[Run]:
    return [
        partial(method, *arguments, **dict(zip(axes, values, strict=True)))
        for values in itertools.product(*axes.values())
    ]


def peers(pair: tables.Pair, k: int) -> dict[str, list[Run]]:
    decays = [1e-4, 1e-3, 1e-2]
    runs = {
        "cca-zoo `StochasticCCAEY`": grid(
            cca_zoo, pair, k, batch_size=[8, 16, 32, 128], learning_rate=[0.05, 0.2, 0.5, 1, 2, 4]
        ),
        "PyntBCI, every 100 events": grid(pyntbci, pair, k),
        "scikit-learn, every 500": grid(scikit_learn, pair, k, ridge=[False, True]),
        "Bio-CCA": grid(
            online.bio_cca, pair, k, L2, rate=[3e-4, 1e-3, 3e-3, 1e-2], decay=decays, tau=[0.1, 0.5]
        ),
    }
    if k == 1:
        runs["Gen-Oja"] = grid(
            online.gen_oja, pair, L2, fast=[0.1, 0.3, 1], rate=[0.01, 0.1, 1], decay=decays
        )
    return runs


def ours(
    model: Any, pair: tables.Pair, events: list[tables.Event], read: bool = False
) -> tables.Pair:
    model = model.clone()
    for event in events:
        model.learn_one(event)
        if read:
            model.transform_one(event)
    return measures.weights(model, pair)


def attempt(run: Run, optimum: measures.Optimum) -> tuple[float, float]:
    """Captured, and seconds. A setting that diverges captures nothing."""
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        try:
            found, seconds = run(), time.perf_counter() - start
            return optimum.captured(*found), seconds
        except ValueError:
            return 0.0, 0.0


def column(pair: tables.Pair, k: int) -> dict[str, str]:
    x, y = (view[:, np.ptp(view, axis=0) > 0] for view in tables.shuffled(pair, 0))
    raw, scaled = (x, y), (tables.standardised(x), tables.standardised(y))
    events, cells = list(tables.events(raw)), {}
    mine: dict[str, list[Run]] = {
        f"`{kind.__name__}`": [partial(ours, kind(k, y_features="y*", l2=L2), raw, events)]
        for kind in (CCA, MSGCCA, MEGCCA, WideCCA)
    }
    mine["`CCA`, also transforming each event"] = [partial(mine["`CCA`"][0], read=True)]
    for given, methods in ((raw, mine), (scaled, peers(scaled, k))):
        optimum = measures.Optimum(given, L2)
        for name, runs in methods.items():
            best = max(runs, key=lambda run, optimum=optimum: attempt(run, optimum)[0])
            captured, seconds = np.median([attempt(best, optimum) for _ in range(3)], axis=0)
            cells[name] = f"{captured:.3f}, {1e6 * seconds / len(events):,.0f} µs"
    return cells


def main() -> None:
    sets = data.real_sets(data.parser(__doc__).parse_args().data)
    for k in (4, 1):
        measure.header(f"k = {k}", *sets)
        columns = [column(pair, k) for pair in sets.values()]
        for name in columns[0]:
            measure.row([name, *(cells[name] for cells in columns)])


if __name__ == "__main__":
    main()
