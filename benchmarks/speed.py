"""Time to learn and transform an event, as a multiple of river's StandardScaler in the same run."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import cycle, islice
from typing import Any

import numpy as np
from river import preprocessing

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA, backend
from river_cca.common.arrays import Floats

from . import data, measure


class Floor:
    """Only reads the dict into an array, once to learn and once to transform."""

    def __init__(self, event: data.Event) -> None:
        model = CCA(y_features="y*")
        model.learn_one(event)
        self.learn_one = self.transform_one = model._schema.entries


def latencies(model: Any, events: list[data.Event]) -> Floats:
    """Microseconds for each event, refreshes included."""
    clock, marks = time.perf_counter_ns, [time.perf_counter_ns()]
    for event in events:
        model.learn_one(event)
        model.transform_one(event)
        marks.append(clock())
    return np.diff(marks) / 1000


def side_by_side(models: list[Any], events: list[data.Event]) -> Floats:
    """A row of latencies for each model. They take turns, so a slow spell falls on all alike."""
    turns = (events[start : start + 2000] for start in range(0, len(events), 2000))
    return np.hstack([[latencies(model, turn) for model in models] for turn in turns])


def compare(title: str, pair: data.Pair, n: int, repeats: int, **options: Any) -> None:
    events = list(islice(cycle(data.events(data.shuffled(pair, 0))), n))
    makers: dict[str, Callable[[], Any]] = {"StandardScaler": preprocessing.StandardScaler}
    if not options:
        makers["reading the dict twice"] = lambda: Floor(events[0])
    for kind in (CCA, MSGCCA, MEGCCA, WideCCA):
        makers[kind.__name__] = kind(4, y_features="y*", **options).clone
    rounds = [side_by_side([make() for make in makers.values()], events) for _ in range(repeats)]
    medians = [sorted(runs, key=np.mean)[repeats // 2] for runs in zip(*rounds, strict=True)]
    for name, times in zip(makers, medians, strict=True):
        figures = (times.mean(), *np.percentile(times, [50, 99, 100]))
        cells = (f"{v:,.1f}" if v < 100 else f"{v:,.0f}" for v in figures)
        measure.row([title, name, f"{times.mean() / medians[0].mean():.2f}", *cells])
        title = ""


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--events", type=int, default=20_000)
    parser.add_argument("--repeats", type=int, default=5, help="the median run is reported")
    parser.add_argument("--headline", action="store_true", help="only the first case")
    args = parser.parse_args()
    n, repeats = args.events, args.repeats
    pair = data.mediamill(args.data) if args.data else data.planted(2000, 120, 101)
    name = "Mediamill" if args.data else "simulated 120 + 101"
    if backend() == "numpy":
        compare(f"{name}, NumPy twins", pair, n, 1)
        return
    measure.header("case", "step", "× scaler", "mean µs", "p50", "p99", "worst")
    compare(name, pair, n, repeats)
    if args.headline:
        return
    compare(f"{name}, `fading_factor=0.002`", pair, n, repeats, fading_factor=0.002)
    compare("simulated 5 + 5", data.planted(2000, 5, 5), n, repeats)
    compare("simulated 1,200 + 1,010", data.planted(4000, 1200, 1010), n, 1)
    twins = os.environ | {"RIVER_CCA_KERNELS": "numpy"}
    subprocess.run([sys.executable, "-m", "benchmarks.speed", *sys.argv[1:]], env=twins, check=True)


if __name__ == "__main__":
    main()
