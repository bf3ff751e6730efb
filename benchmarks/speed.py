"""Time to learn and transform an event, as a multiple of StandardScaler's mean in the same run.

An event's time is its least over a few runs, which removes the machine's own pauses and keeps the
model's. The first events, in which a model meets its features, are left out.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
from river import preprocessing

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA, backend
from river_cca.common.arrays import Floats

from . import data, measure

K = 4
LEFT_OUT = 200
SCALER = "StandardScaler"

Times = dict[str, Floats]  # for each model, each event's microseconds


def latencies(model: Any, events: list[data.Event]) -> Floats:
    """Microseconds for each event, refreshes included."""
    clock, marks = time.perf_counter_ns, [time.perf_counter_ns()]
    for event in events:
        model.learn_one(event)
        model.transform_one(event)
        marks.append(clock())
    return np.diff(marks) / 1000


def side_by_side(models: list[Any], events: list[data.Event]) -> Floats:
    """A row of latencies for each model."""
    return np.array([latencies(model, events) for model in models])


def least_times(pair: data.Pair, n: int, runs: int, **options: Any) -> Times:
    """The rows of `pair` are shuffled, and cycled to give `n` events."""
    events = list(islice(cycle(data.events(data.shuffled(pair, 0))), n))
    makers: dict[str, Callable[[], Any]] = {SCALER: preprocessing.StandardScaler}
    for kind in (CCA, MSGCCA, MEGCCA, WideCCA):
        makers[kind.__name__] = kind(K, y_features="y*", **options).clone
    rounds = [side_by_side([make() for make in makers.values()], events) for _ in range(runs)]
    return dict(zip(makers, np.min(rounds, axis=0)[:, LEFT_OUT:], strict=True))


def report(title: str, times: Times) -> None:
    for name, micros in times.items():
        figures = np.array([micros.mean(), *np.percentile(micros, [50, 99, 99.9, 100])])
        multiples = (f"{v:.2f}" if v < 10 else f"{v:,.0f}" for v in figures / times[SCALER].mean())
        measure.row([title, f"`{name}`", f"{micros.mean():,.1f}", *multiples])
        title = ""


def draw(cases: dict[str, Times], path: Path) -> None:
    """For each case and model, the share of events that take at least a given time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(cases), 4), layout="constrained")
    axes = figure.subplots(1, len(cases), sharey=True, squeeze=False)[0]
    for ax, (title, times) in zip(axes, cases.items(), strict=True):
        for name, micros in times.items():
            slower = np.arange(len(micros), 0, -1) / len(micros)
            style = {"color": "grey", "linestyle": ":"} if name == SCALER else {}
            ax.step(np.sort(micros) / times[SCALER].mean(), slower, label=name, **style)
        ax.axhline(0.01, color="black", linewidth=0.5)
        ax.set(xscale="log", yscale="log", title=title, xlabel="time, in means of the scaler")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("share of events that take at least this long")
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--events", type=int, default=20_000, help="a tenth in the widest case")
    parser.add_argument("--repeats", type=int, default=3, help="the number of runs")
    parser.add_argument("--headline", action="store_true", help="only the case of 120 + 101")
    parser.add_argument("--all", action="store_true", help="also fading, and the NumPy twins")
    parser.add_argument("--out", type=Path, help="where to draw the distributions, as an image")
    args = parser.parse_args()
    if args.events <= LEFT_OUT or args.repeats < 1:
        parser.error(f"--events must be over {LEFT_OUT}, and --repeats 1 or more")
    if args.out and not args.out.parent.is_dir():
        parser.error(f"{args.out.parent} is not a folder")
    n, runs = args.events, args.repeats
    pair = data.mediamill(args.data) if args.data else data.planted(2000, 120, 101)
    name = "Mediamill subset, 120 + 101" if args.data else "simulated 120 + 101"
    cases = {name: (pair, n)}
    if not args.headline:
        cases = {"simulated 5 + 5": (data.planted(2000, 5, 5), n)} | cases
        cases["simulated 1,200 + 1,010"] = (
            data.planted(2000, 1200, 1010),
            max(n // 10, 2 * LEFT_OUT),
        )

    print(
        f"With the {backend()} kernels. The last five columns are multiples of the scaler's mean."
    )
    measure.header("case", "step", "mean µs", "mean", "median", "99%", "99.9%", "worst")
    results = {}
    for title, (rows, count) in cases.items():
        results[title] = least_times(rows, count, runs)
        report(title, results[title])
    if args.out:
        draw(results, args.out)
    if args.all:
        report(f"{name}, `fading_factor=0.002`", least_times(pair, n, runs, fading_factor=0.002))
        options = ["--headline", "--repeats=1", f"--events={n}"]
        options += ["--data", args.data] if args.data else []
        twins = os.environ | {"RIVER_CCA_KERNELS": "numpy"}
        subprocess.run([sys.executable, "-m", "benchmarks.speed", *options], env=twins, check=True)


if __name__ == "__main__":
    main()
