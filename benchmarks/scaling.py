"""How time and memory grow with the number of features, and the cost of whole batches."""

from __future__ import annotations

import argparse
import math
import resource
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA

from . import measure


def sparse_events(width: int, n: int) -> list[dict[str, float]]:
    """Events of 60 keys. The first ones bring every key; the last `n` draw theirs uniformly."""
    rng, keys = np.random.default_rng(0), [f"{'yx'[i % 10 > 0]}{i}" for i in range(width)]
    first = np.resize(rng.permutation(width), (width // 60 + 1, 60))
    rows = np.vstack([first, rng.integers(width, size=(n, 60))])
    return [{keys[i]: 1.0 for i in row} for row in rows.tolist()]


def sparse_run(model: Any, width: int, n: int, repeats: int) -> list[float]:
    """µs to learn and transform; µs to transform; MiB of state; the process's peak MiB."""
    events = sparse_events(width, n * repeats)
    first, events = events[: -n * repeats], events[-n * repeats :]
    if isinstance(model, WideCCA):
        for event in first:
            model.learn_one(event)
    else:  # every event costs it the whole width, so it gets the keys all at once
        for value in (1.0, 2.0, 0.0):
            model.learn_one({key: value for event in first for key in event})
    both = reading = math.inf
    for part in (events[at : at + n] for at in range(0, len(events), n)):
        start = time.process_time()
        for event in part:
            model.learn_one(event)
            model.transform_one(event)
        middle = time.process_time()
        for event in part:
            model.transform_one(event)
        both, reading = min(both, middle - start), min(reading, time.process_time() - middle)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [1e6 * both / n, 1e6 * reading / n, state_bytes(model.__getstate__()) / 2**20, peak]


def state_bytes(state: Any) -> int:
    if isinstance(state, dict):
        return sum(map(state_bytes, state.values()))
    return getattr(state, "nbytes", 0)


def width_table(models: dict[str, Any], sizes: tuple[int, ...], n: int, repeats: int) -> None:
    measure.header(
        *("estimator", "features", "µs an event", "against the first", "µs to transform"),
        *("state MiB", "peak MiB"),
    )
    for name, model in models.items():
        times = []
        for width in sizes:
            with ProcessPoolExecutor(1) as process:  # a new one, for its own peak memory
                both, *others = process.submit(sparse_run, model, width, n, repeats).result()
            times.append(both)
            cells = (f"{value:.1f}" if value < 100 else f"{value:.0f}" for value in others)
            measure.row(
                [f"`{name}`", f"{width:,}", f"{both:,.0f}", f"{both / times[0]:.2f}", *cells]
            )


def widths() -> None:
    """`WideCCA`'s time an event should grow only as the caches give out."""
    models = {
        "WideCCA()": WideCCA(4, y_features="y*"),
        "WideCCA(fading_factor=0.002)": WideCCA(4, y_features="y*", fading_factor=0.002),
    }
    width_table(models, (5000, 100_000, 1_000_000), 10_000, 3)


def sketches() -> None:
    """With `whitening_rank`, the time an event should grow as the width does."""
    models = {
        f"{kind.__name__}(whitening_rank=32)": kind(4, y_features="y*", whitening_rank=32)
        for kind in (MSGCCA, MEGCCA)
    }
    width_table(models, (1000, 10_000, 100_000), 2000, 1)


def growing_run(model: Any, width: int) -> float:
    start = time.perf_counter()
    for t in range(width):
        model.learn_one({t: 1.0, t // 2: 2.0}, t % 3)
    return time.perf_counter() - start


def arrivals() -> None:
    """The time an event should grow as it does without new keys: as d², or not for WideCCA."""
    measure.header("a new key in every event", "µs an event, to 1,000 keys", "to 4,000", "ratio")
    for kind in (CCA, MSGCCA, WideCCA):
        short, long = (1e6 * growing_run(kind(), width) / width for width in (1000, 4000))
        measure.row([f"`{kind.__name__}`", f"{short:,.0f}", f"{long:,.0f}", f"{long / short:.1f}"])


def batches() -> None:
    measure.header("100,000 rows", "`Z.T @ Z` ms", "pandas, as a multiple", "polars")
    for sizes in ((25, 25), (120, 101), (500, 500)):
        Z = np.random.default_rng(0).normal(size=(100_000, sum(sizes)))
        keys = [f"{view}{i}" for view, size in zip("xy", sizes, strict=True) for i in range(size)]
        frames: list[Any] = [pd.DataFrame(Z, columns=keys), pl.DataFrame(Z, keys, orient="row")]
        calls = [lambda Z=Z: Z.T @ Z]
        calls += [lambda X=X: CCA(4, y_features="y*").learn_many(X) for X in frames]
        floor, *ours = np.median([[timeit.timeit(c, number=1) for c in calls] for _ in range(7)], 0)
        ratios = (f"{seconds / floor:.2f}" for seconds in ours)
        measure.row(["{} + {}".format(*sizes), f"{1e3 * floor:.0f}", *ratios])


def main() -> None:
    parts = {part.__name__: part for part in (widths, sketches, arrivals, batches)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
