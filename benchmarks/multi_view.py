"""MultiCCA on three views: agreement with two batch solvers, held-out correlation, and speed."""

from __future__ import annotations

from itertools import combinations, cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from river_cca import CCA, MultiCCA, latency
from river_cca.common.arrays import Floats
from tests.generators import tables

from . import data, measure

K = 4
NAMES = "abc"
VIEWS = {name: f"{name}*" for name in NAMES}


def simulated(first: int, second: int, third: int) -> list[Floats]:
    x, y = tables.planted(2000, first, second + third)
    return [x, y[:, :second], y[:, second:]]


def three_views(folder: Path | None) -> list[Floats]:
    """mfeat's Fourier, Karhunen-Loève and Zernike features, or else a simulation of that size."""
    if folder is None:
        return simulated(76, 64, 47)
    files = (folder / "mfeat" / f"mfeat-{view}.csv" for view in ("fou", "kar", "zer"))
    return [np.loadtxt(file, delimiter=",", skiprows=1)[:, :-1] for file in files]


def shuffled(views: list[Floats], seed: int) -> list[Floats]:
    order = np.random.default_rng(seed).permutation(len(views[0]))
    return [tables.standardised(view)[order] for view in views]


def events(views: list[Floats]) -> list[tables.Event]:
    keys = [
        f"{n}{i:03}" for n, view in zip(NAMES, views, strict=True) for i in range(view.shape[1])
    ]
    return [dict(zip(keys, row, strict=True)) for row in np.hstack(views).tolist()]


def streamed(views: list[Floats], l2: float | None) -> list[Floats]:
    model = MultiCCA(VIEWS, K, l2=l2)
    for event in events(views):
        model.learn_one(event)
    return [np.array(list(weights.values())) for weights in model.weights.values()]


def eigensolver(views: list[Floats], l2: float) -> list[Floats]:
    joint = np.cov(np.hstack(views).T)
    within = linalg.block_diag(*(np.atleast_2d(np.cov(view.T)) for view in views))
    vectors = linalg.eigh(joint - within, within + l2 * np.diag(joint.diagonal()))[1]
    return np.split(vectors[:, ::-1][:, :K], np.cumsum([view.shape[1] for view in views[:-1]]))


def cca_zoo(views: list[Floats], l2: float) -> list[Floats]:
    """The views must be standardised. Its covariances divide by n − 1, and ours by n."""
    from cca_zoo.linear import MCCA

    ridge = l2 * len(views[0]) / (len(views[0]) - 1)
    return MCCA(K, shrinkage=ridge / (1 + ridge)).fit(views).weights_


def scores(views: list[Floats], weights: list[Floats]) -> list[Floats]:
    return [tables.standardised(view @ own) for view, own in zip(views, weights, strict=True)]


def total(views: list[Floats], weights: list[Floats]) -> float:
    """The correlations, averaged over pairs of views and summed over components."""
    return K * np.mean([a * b for a, b in combinations(scores(views, weights), 2)])


def agreement(views: list[Floats]) -> None:
    measure.header("`l2`", "sum of correlations", "largest gap: SciPy", "largest gap: cca-zoo")
    for l2 in (0.0, 0.1, 1.0):
        weights = streamed(views, l2)
        ours, gaps = np.vstack(scores(views, weights)), []
        for rival in (eigensolver, cca_zoo):
            theirs = np.vstack(scores(views, rival(views, l2)))
            gaps.append(np.abs(ours - theirs * np.sign((ours * theirs).sum(axis=0))).max())
        measure.row([l2, f"{total(views, weights):.4f}", *(f"{gap:.0e}" for gap in gaps)])


def held_out(views: list[Floats], repeats: int) -> None:
    ridges = (0.0, 0.01, 0.1, 1.0)
    measure.header("events", "`MultiCCA`, default", *(f"cca-zoo, `l2={l2}`" for l2 in ridges))
    for n in (150, 500, 1500):
        results = []
        for seed in range(repeats):
            mixed = shuffled(views, seed)
            train, test = [view[:n] for view in mixed], [view[1500:] for view in mixed]
            fits = [streamed(train, None), *(cca_zoo(train, l2) for l2 in ridges)]
            results.append([total(test, weights) for weights in fits])
        measure.row([f"{n:,}", *(f"{value:.2f}" for value in np.mean(results, axis=0))])


def timing(title: str, views: list[Floats], n: int, repeats: int, **options: Any) -> None:
    """To learn and transform an event, solves included. CCA has the last two views as one."""
    stream = list(islice(cycle(events(views)), n))
    models = CCA(K, y_features="[bc]*", **options), MultiCCA(VIEWS, K, **options)
    rows = latency.measure(dict(enumerate(models)), stream, runs=repeats).rows
    two, three = (1e6 * rows[i].mean for i in (0, 1))
    title += "".join(f", `{name}={value}`" for name, value in options.items())
    measure.row([title, f"{two:.1f}", f"{three:.1f}", f"{three / two:.2f}"])


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--events", type=int, default=20_000, help="for the timing")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--timing", action="store_true", help="only the timing")
    args = parser.parse_args()
    views = shuffled(three_views(args.data), 0)
    if not args.timing:
        agreement(views)
        held_out(views, args.repeats)
    measure.header("case", "`CCA`, µs", "`MultiCCA`, µs", "ratio")
    title, runs = "mfeat" if args.data else "simulated 76 + 64 + 47", (args.events, args.repeats)
    timing(title, views, *runs)
    timing(title, views, *runs, l2=0.1)
    timing(title, views, *runs, fading_factor=0.002)
    for size in (5, 30, 200):
        timing(f"simulated 3 × {size}", simulated(size, size, size), *runs)


if __name__ == "__main__":
    main()
