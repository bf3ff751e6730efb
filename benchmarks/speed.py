"""Time to transform and learn an event, as a multiple of StandardScaler's mean in the same run.

`river_cca.latency` does the timing, from the first event. An event's time is its least over a few
runs. Further parts measure the start, each option on a narrow stream, wide embeddings, and tables.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import timeit
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import cycle, islice, product
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA, backend, latency
from river_cca.latency import SCALER, LatencyReport
from tests.generators import tables

from . import data, measure

K = 4
START = 600  # events
PARTS = ("widths", "start", "options", "embeddings", "tables")
OPTIONS: list[dict[str, Any]] = [
    {},
    {"lags": 1},
    {"fading_factor": 0.01},
    {"window_size": 500},
    {"max_deviation": 6},
]


def stream(pair: tables.Pair, n: int) -> list[tables.Event]:
    """The rows of `pair`, shuffled, and cycled to give `n` events."""
    return list(islice(cycle(tables.events(tables.shuffled(pair, 0))), n))


def each_method(**options: Any) -> dict[str, Any]:
    kinds = (CCA, MSGCCA, MEGCCA, WideCCA)
    return {kind.__name__: kind(K, y_features="y*", **options) for kind in kinds}


def header() -> None:
    measure.header("case", "events", "step", "mean µs", "mean", "median", "99%", "99.9%", "worst")


def report(title: str, models: dict[str, Any], events: list[Any], runs: int) -> LatencyReport:
    found = latency.measure(models, events, runs=runs)
    first = [title, f"{len(events):,}"]
    for name, row in found.rows.items():
        figures = (
            np.array([row.mean, row.p50, row.p99, row.p999, row.worst]) / found.rows[SCALER].mean
        )
        multiples = (f"{value:.2f}" if value < 10 else f"{value:,.0f}" for value in figures)
        measure.row([*first, f"`{name}`", f"{1e6 * row.mean:,.1f}", *multiples])
        first = ["", ""]
    return found


def draw(cases: dict[str, LatencyReport], path: Path) -> None:
    from matplotlib.figure import Figure

    from river_cca import plot

    figure = Figure(figsize=(4.5 * len(cases), 4), layout="constrained")
    axes = figure.subplots(1, len(cases), sharey=True, squeeze=False)[0]
    for ax, (title, found) in zip(axes, cases.items(), strict=True):
        plot.latency(found, ax).set_title(title)
    figure.savefig(path, dpi=90)


def headline_case(args: argparse.Namespace) -> tuple[str, tables.Pair]:
    if args.data:
        return "Mediamill subset, 120 + 101", data.mediamill(args.data)
    return "simulated 120 + 101", tables.planted(2000, 120, 101)


def widths(args: argparse.Namespace) -> None:
    n, runs = args.events, args.repeats
    name, pair = headline_case(args)
    cases = {name: (pair, n)}
    if not args.headline:
        cases = {"simulated 5 + 5": (tables.planted(2000, 5, 5), n)} | cases
        widest = tables.planted(2000, 1200, 1010)
        cases["simulated 1,200 + 1,010"] = widest, max(n // 10, START)
    header()
    results = {}
    for title, (rows, count) in cases.items():
        results[title] = report(title, each_method(), stream(rows, count), runs)
    if args.out:
        draw(results, args.out)
    if args.all:
        fading = each_method(fading_factor=0.002)
        report(f"{name}, `fading_factor=0.002`", fading, stream(pair, n), runs)
        command = [sys.executable, "-m", "benchmarks.speed", "--headline", "--repeats=1"]
        command += [f"--events={n}", *(["--data", args.data] if args.data else [])]
        subprocess.run(command, env=os.environ | {"RIVER_CCA_KERNELS": "numpy"}, check=True)


def start(args: argparse.Namespace) -> None:
    name, pair = headline_case(args)
    models = {"CCA": CCA(K, y_features="y*"), "CCA(l2=0.1)": CCA(K, y_features="y*", l2=0.1)}
    header()
    report(name, models, stream(pair, START), 3 * args.repeats)


def options(args: argparse.Namespace) -> None:
    pair = tables.planted(args.events, 5, 5)
    models = {measure.call(CCA, o).strip("`"): CCA(K, y_features="y*", **o) for o in OPTIONS}
    header()
    report("simulated 5 + 5", models, stream(pair, args.events), args.repeats)
    gappy = stream(tables.with_gaps(pair, 0.02), args.events)
    report("with 2% gaps", {"CCA()": CCA(K, y_features="y*")}, gappy, args.repeats)


def embeddings(args: argparse.Namespace) -> None:
    n = max(args.events // 4, START)
    models = {"CCA(8)": CCA(8, y_features="y*"), "MSGCCA(64)": MSGCCA(64, y_features="y*")}
    header()
    events = stream(tables.planted(n, 384, 384), n)
    report("simulated 384 + 384", models, events, args.repeats)


def least_seconds(actions: dict[str, Callable[[], object]], runs: int) -> dict[str, float]:
    """The actions take turns, since the machine's load varies."""
    rounds = [[timeit.timeit(action, number=1) for action in actions.values()] for _ in range(runs)]
    return dict(zip(actions, np.min(rounds, axis=0).tolist(), strict=True))


def small_tables(args: argparse.Namespace) -> None:
    x, y = tables.planted(args.events // 16 * 16, 32, 4)
    pieces = list(zip(x.reshape(-1, 16, 32), y.reshape(-1, 16, 4), strict=True))
    rows = zip(x.tolist(), y.tolist(), strict=True)
    events = [(dict(enumerate(a)), dict(enumerate(b))) for a, b in rows]

    def by_dicts() -> None:
        model = CCA(2)
        for event, target in events:
            model.learn_one(event, target)
            model.transform_one(event)

    def by_tables() -> None:
        model = CCA(2)
        for table, targets in pieces:
            model.learn_many(table, targets)
            model.transform_many(table)

    def by_ezmsg() -> None:
        from ezmsg.learn.model.cca import IncrementalCCA

        model = IncrementalCCA(2)
        for table, targets in pieces:
            model.partial_fit(table, targets)
            model.transform(table, targets)

    actions = {"`CCA(2)`, as dicts": by_dicts, "`CCA(2)`, as arrays": by_tables}
    if find_spec("ezmsg"):
        actions["ezmsg-learn's `IncrementalCCA(2)`"] = by_ezmsg
    seconds = least_seconds(dict(actions), args.repeats)
    measure.header("32 + 4, learned and transformed", "µs for 16 rows", "÷ dicts")
    for name, own in seconds.items():
        ratio = own / seconds["`CCA(2)`, as dicts"]
        measure.row([name, f"{1e6 * own / len(pieces):,.0f}", f"{ratio:.2f}"])


def large_table(args: argparse.Namespace) -> None:
    x, y = tables.planted(8000, 384, 384)
    both = np.hstack([x, y])

    def fit(kind: Any, k: int) -> object:
        model = kind(k)
        model.learn_many(x, y)
        return model.correlations

    actions: dict[str, Callable[[], object]] = {"Z.T @ Z": lambda: both.T @ both}
    for k, kind in product((8, 64), (CCA, MSGCCA)):
        actions[f"{kind.__name__}({k})"] = partial(fit, kind, k)
    seconds = least_seconds(actions, args.repeats)
    measure.header("8,000 rows of 384 + 384, fitted and solved", "ms", "÷ `Z.T @ Z`", "÷ `CCA`")
    for name, own in seconds.items():
        ratios = own / seconds["Z.T @ Z"], own / seconds[name.removeprefix("MSG")]
        over_exact = f"{ratios[1]:.2f}" if name.startswith("MSG") else ""
        measure.row([f"`{name}`", f"{1e3 * own:,.0f}", f"{ratios[0]:.1f}", over_exact])


def blas() -> str:
    pools = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
    names = "{internal_api} {version} ({architecture}, {num_threads} threads)"
    return " and ".join(
        sorted({names.format_map({"architecture": "unknown"} | pool) for pool in pools})
    )


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--events", type=int, default=20_000, help="fewer in the widest cases")
    parser.add_argument("--repeats", type=int, default=3, help="the number of runs")
    parser.add_argument("--only", choices=PARTS, help="one part")
    parser.add_argument("--headline", action="store_true", help="only the case of 120 + 101")
    parser.add_argument("--all", action="store_true", help="also fading, and the NumPy twins")
    parser.add_argument("--out", type=Path, help="where to draw the distributions, as an image")
    args = parser.parse_args()
    if args.events < 16 or args.repeats < 1:
        parser.error("--events must be 16 or more, and --repeats 1 or more")
    if args.out and not args.out.parent.is_dir():
        parser.error(f"{args.out.parent} is not a folder")

    print(f"With the {backend()} kernels, and {blas()}.")
    print("Times of events are multiples of the scaler's mean.")
    parts = [args.only] if args.only else PARTS[:1] if args.headline else PARTS
    if "widths" in parts:
        widths(args)
    if "start" in parts:
        start(args)
    if "options" in parts:
        options(args)
    if "embeddings" in parts:
        embeddings(args)
    if "tables" in parts:
        small_tables(args)
        large_table(args)


if __name__ == "__main__":
    main()
