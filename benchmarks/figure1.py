"""Figure 1 of Arora et al. (2017): the objective against samples seen, and against CPU time.

The paper's protocol: up to 10,000 rows, no scaling, the ridge 0.1·I, and the step 0.1/√t.
MSG and MEG run as the paper has them, without our refinement.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from river import optim

from river_cca import MEGCCA, MSGCCA
from river_cca.common.arrays import Floats
from tests import measures
from tests.generators import tables

from . import data, measure
from .baselines import offline

L2, MOST_ROWS, KS = 0.1, 10_000, (1, 2, 4)
GOAL = 0.95  # the share of the optimum that the table times

# A curve has a row for each checkpoint: samples, CPU seconds, objective.
Curves = dict[str, Floats]


def checkpoints(samples: int) -> list[int]:
    return np.unique(np.geomspace(50, samples, 30).round()).astype(int).tolist()


def streamed(
    model: Any, pair: tables.Pair, samples: int
) -> Iterator[tuple[int, float, tables.Pair]]:
    """Shuffled passes. A checkpoint is charged for its own rounding, but not for earlier ones."""
    rng, events, spent = np.random.default_rng(0), list(tables.events(pair)), 0.0
    order = np.concatenate(
        [rng.permutation(len(events)) for _ in range(samples // len(events) + 1)]
    )
    for count in checkpoints(samples):
        stretch, start = [events[i] for i in order[model.n_samples : count]], time.process_time()
        for event in stretch:
            model.learn_one(event)
        learned = time.process_time()
        model.refresh()
        spent, rounding = spent + learned - start, time.process_time() - learned
        yield count, spent + rounding, measures.weights(model, pair)


def batch(pair: tables.Pair, k: int) -> Iterator[tuple[int, float, tables.Pair]]:
    """A fresh fit on the rows so far."""
    for count in checkpoints(len(pair[0])):
        start = time.process_time()
        fit = measures.Optimum((pair[0][:count], pair[1][:count]), L2, scale=False)
        yield count, time.process_time() - start, (fit.u[:, :k], fit.v[:, :k])


def iterated(progress: offline.Progress, samples: int) -> Iterator[tuple[int, float, tables.Pair]]:
    start = time.process_time()
    for touched, found in progress:
        yield touched, time.process_time() - start, found
        if touched >= samples:
            return


def race(pair: tables.Pair, k: int, samples: int) -> tuple[Curves, float]:
    """Each method's curve, and the optimum."""
    optimum, curves = measures.Optimum(pair, L2, scale=False), {}
    best, step = optimum.correlations[:k].sum(), optim.schedulers.InverseScaling(0.1, 0.5)
    shared: dict[str, Any] = {"y_features": "y*", "l2": L2, "scale": False, "refine": False}
    runs = {
        "MSG": [streamed(MSGCCA(k, lr=step, **shared), pair, samples)],
        "MSG, low-rank whitening": [
            streamed(MSGCCA(k, lr=step, whitening_rank=32, **shared), pair, samples)
        ],
        "MEG": [streamed(MEGCCA(k, lr=step, **shared), pair, samples)],
        "MEG, our default step": [streamed(MEGCCA(k, **shared), pair, samples)],
        "batch": [batch(pair, k)],
    }
    # The paper sets their inner accuracy from the true eigengap. We take the best in hindsight.
    methods: dict[str, Callable[..., offline.Progress]] = {"CCALin": offline.ccalin}
    for name, method in (methods | ({"ALS": offline.als} if k == 1 else {})).items():
        runs[name] = [iterated(method(pair, k, L2, epochs), samples) for epochs in (1, 2, 4)]
    for name, settings in runs.items():
        print(f"k = {k}: {name}", file=sys.stderr, flush=True)
        tried = []
        for run in settings:
            time.sleep(0.3)  # BLAS threads spin for a while, which would count as this run's CPU
            points = list(run)
            tried.append(np.array([(n, t, optimum.within(*found).sum()) for n, t, found in points]))
        curves[name] = min(tried, key=lambda curve: (to_goal(curve, best)[0], -curve[-1, 2]))
    return curves, best


def to_goal(curve: Floats, best: float) -> tuple[float, float]:
    """The samples and seconds at the first checkpoint that reaches the goal."""
    reached = curve[curve[:, 2] >= GOAL * best]
    return (reached[0, 0], reached[0, 1]) if len(reached) else (np.inf, np.inf)


def draw(results: dict[int, tuple[Curves, float]], title: str, path: Path) -> None:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    columns = figure.subplots(2, len(results), sharey="col").T
    for axes, (k, (curves, best)) in zip(columns, results.items(), strict=True):
        axes[0].set_title(f"k = {k}")
        for column, (ax, label) in enumerate(
            zip(axes, ("samples seen", "CPU seconds"), strict=True)
        ):
            ax.axhline(best, color="black", linewidth=0.8, linestyle=":", label="optimum")
            for name, curve in curves.items():
                style = "." if name == "batch" else "-"  # each of its points is a separate fit
                ax.plot(curve[:, column], curve[:, 2], style, label=name)
            ax.set(xscale="log", xlabel=label, ylabel="objective" if k == KS[0] else None)
            ax.spines[["top", "right"]].set_visible(False)
    legend = columns[0][0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data",
        type=data.existing,
        help="Mulan's Mediamill: an ARFF file, or a folder of them; without it, river's Yeast",
    )
    parser.add_argument("--samples", type=int, default=100_000, help="for each method")
    parser.add_argument("--out", type=Path, default=Path("figure1.png"))
    args = parser.parse_args()
    if args.samples < 100:
        parser.error("--samples must be 100 or more")
    if not args.out.parent.is_dir():
        parser.error(f"{args.out.parent} is not a folder")
    x, y = tables.shuffled(data.mediamill(args.data) if args.data else tables.yeast(), 0)
    x, y = (view[:MOST_ROWS] - view[:MOST_ROWS].mean(axis=0) for view in (x, y))
    title = f"Mediamill, {len(x):,} of its 43,907 rows" if args.data else "Yeast"
    results = {k: race((x, y), k, args.samples) for k in KS}
    draw(results, title, args.out)

    print(f"{title}: samples and CPU ms to {GOAL:.0%} of the optimum; the share at the end.")
    measure.header("", *(f"k = {k}" for k in KS))
    for name in results[1][0]:
        cells = []
        for curves, best in (result for result in results.values() if name in result[0]):
            count, seconds = to_goal(curves[name], best)
            reached = f"{count:,.0f}, {1e3 * seconds:,.0f} ms" if count < np.inf else "never"
            cells.append(f"{reached}; {curves[name][-1, 2] / best:.3f}")
        measure.row([name, *cells, *[""] * (len(KS) - len(cells))])
    print(f"\nWrote {args.out}")


if __name__ == "__main__":
    main()
