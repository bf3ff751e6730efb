"""A model in a service: frozen reads, retrieval, a broken relation, and keys that come and go."""

from __future__ import annotations

import pickle
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from river import drift

from river_cca import CCA
from tests.generators import tables

from . import data, measure, speed

N_QUERIES, BREAK = 1000, 1500
LIVE_KEYS, KEY_EVERY, MOST_KEYS = 35, 25, 120


def frozen_reads(folder: Path, n: int) -> None:
    events, model = speed.stream(data.mediamill(folder), n), CCA(speed.K, y_features="y*")
    for event in events:
        model.learn_one(event)
    speed.header()
    speed.report("Mediamill subset", {"CCA": model, "Frozen": model.freeze()}, events, runs=3)


def retrieval(folder: Path) -> None:
    x, y = data.embeddings(folder)
    measure.header(
        "pairs learned", "recall by `similarity_many`", "by cosine", "held-out sum of 380"
    )
    for n in (500, 3000):
        model, test = CCA(None), (x[-N_QUERIES:], y[-N_QUERIES:])
        model.learn_many(x[:n], y[:n])
        u, v = model.transform_many(test[0]), model.transform_y_many(test[1])
        scores = model.similarity_many(*test), u @ v.T / np.linalg.norm(v, axis=1)
        recalls = (np.mean(each.argmax(axis=1) == np.arange(N_QUERIES)) for each in scores)
        held_out = (tables.standardised(u) * tables.standardised(v)).mean(axis=0)[:380].sum()
        measure.row([f"{n:,}", *(f"{recall:.2f}" for recall in recalls), f"{held_out:.1f}"])


def broken_relation(folder: Path) -> None:
    """From event 1,500 on, each x of mfeat comes with the next row's y. Only a fall is an alarm."""
    delays, n_false = [], 0
    for seed in range(8):
        x, y = tables.shuffled(data.mfeat(folder), seed)
        y[BREAK:-1] = y[BREAK + 1 :]
        model, detector, alarms = CCA(None), drift.ADWIN(), []
        for t, event in enumerate(zip(x, y, strict=True)):
            before = detector.estimation
            detector.update(model.similarity_one(*event))
            model.learn_one(*event)
            alarms += [t] * (detector.drift_detected and detector.estimation < before)
        delays.append(min((t - BREAK for t in alarms if t >= BREAK), default=np.inf))
        n_false += any(t < BREAK for t in alarms)
    measure.header("mfeat, 8 shuffles", "longest delay of ADWIN", "runs with an earlier alarm")
    measure.row(["views joined one row apart", max(delays), n_false])


def churning(n: int) -> Iterator[tuple[dict[str, float], dict[str, float]]]:
    """Five fixed keys against five, and others of which one leaves as the next arrives."""
    x, y = tables.planted(n, 5, 5)
    noise = np.random.default_rng(0).normal(size=(n, LIVE_KEYS - 10)).tolist()
    for t, (fixed, target) in enumerate(zip(x.tolist(), y.tolist(), strict=True)):
        passing = {f"k{t // KEY_EVERY + i}": value for i, value in enumerate(noise[t])}
        yield dict(enumerate(fixed)) | passing, dict(enumerate(target))


def retirement(n: int) -> None:
    events, stretches = list(churning(n)), np.array_split(np.arange(n), 10)
    title = f"{n // KEY_EVERY:,} keys in {n:,} events, `max_features={MOST_KEYS}`"
    measure.header(title, "µs an event, second tenth", "last tenth", "KiB at a fifth", "at the end")
    for absent in ("zero", "mean"):
        for forgetting in ({"window_size": 500}, {"fading_factor": 0.004}):
            options: dict[str, Any] = forgetting | {"absent": absent}
            model, times, sizes = CCA(max_features=MOST_KEYS, **options), [], []
            for stretch in stretches:
                start = time.perf_counter()
                for x, y in map(events.__getitem__, stretch):
                    model.transform_one(x)
                    model.learn_one(x, y)
                times.append(1e6 * (time.perf_counter() - start) / len(stretch))
                sizes.append(len(pickle.dumps(model)) / 1024)
            figures = times[1], times[-1], sizes[1], sizes[-1]
            measure.row([measure.call(CCA, options), *(f"{value:,.0f}" for value in figures)])


def entities() -> None:
    measure.header(
        "KiB in memory, for each of 50 models", "after 100 events", "after 2,000", "frozen"
    )
    for size in (5, 50):
        events, cells = list(tables.events(tables.planted(2000, size, size))), []
        for n, freezes in ((100, False), (2000, False), (2000, True)):
            tracemalloc.start()
            kept = [_served(events[:n], freezes) for _ in range(50)]
            cells.append(f"{tracemalloc.get_traced_memory()[0] / len(kept) / 1024:,.0f}")
            tracemalloc.stop()
        measure.row([f"{size} + {size}", *cells])


def _served(events: list[tables.Event], freezes: bool) -> Any:
    model = CCA(y_features="y*")
    for event in events:
        model.learn_one(event)
    model.transform_one(events[0])
    return model.freeze() if freezes else model


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--events", type=int, default=30_000)
    args = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        if args.data:
            frozen_reads(args.data, args.events)
            retrieval(args.data)
            broken_relation(args.data)
        retirement(args.events)
        entities()


if __name__ == "__main__":
    main()
