"""CCA with n_nonzero: the features it recovers, and its held-out correlation beside cca-zoo's."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from itertools import cycle, islice
from typing import Any

import numpy as np

from river_cca import CCA, latency
from tests.generators import tables

from . import data, measure

K = 4
LIMITS = (5, 10, 20)
BISECTIONS = 7


def ours(train: tables.Pair, limit: Any, k: int = K) -> tables.Pair:
    model = CCA(k, n_nonzero=limit)
    model.learn_many(*train)
    return np.array(list(model.x_weights.values())), np.array(list(model.y_weights.values()))


def held_out(test: tables.Pair, weights: tables.Pair) -> float:
    u, v = (tables.standardised(view @ own) for view, own in zip(test, weights, strict=True))
    return float((u * v).mean(axis=0).sum())


def recovery(seeds: int) -> None:
    measure.header("true correlation", "exactly the 5 + 3", "held out", "held out, dense")
    for correlation in (0.8, 0.7, 0.6):
        results = []
        for seed in range(seeds):
            x, y = tables.needles(2400, seed, correlation)
            train, test = (x[:400], y[:400]), (x[400:], y[400:])
            (u, v), dense = ours(train, (5, 3), 1), ours(train, None, 1)
            is_exact = u[:5].all() and v[:3].all()
            results.append([is_exact, held_out(test, (u, v)), held_out(test, dense)])
        share, *means = np.mean(results, axis=0)
        measure.row([correlation, f"{share * seeds:.0f} of {seeds}", *(f"{r:.2f}" for r in means)])


def split(pair: tables.Pair, seed: int) -> tuple[tables.Pair, tables.Pair]:
    """Three quarters and the rest, standardised by the first part and without its constants."""
    size, scaled = len(pair[0]) * 3 // 4, []
    for view in tables.shuffled(pair, seed):
        varying = view[:, np.ptp(view[:size], axis=0) > 0]
        scaled.append((varying - varying[:size].mean(axis=0)) / varying[:size].std(axis=0))
    x, y = scaled
    return (x[:size], y[:size]), (x[size:], y[size:])


def penalised(
    make: Callable[[Any], Any], train: tables.Pair, limit: int, bounds: Any
) -> tables.Pair:
    """Bisect each view's penalty, from the dense bound to the sparse one, for the sparsest fit
    whose components average at least `limit` features. So a rival never has fewer than we do.
    """
    dense, sparse = (np.full(2, bound) for bound in bounds)
    for _ in range(BISECTIONS):
        middle = np.sqrt(dense * sparse)
        weights = make(middle.tolist()).fit(list(train)).weights_
        has_enough = np.array([np.count_nonzero(view) >= K * limit for view in weights])
        dense, sparse = np.where(has_enough, middle, dense), np.where(has_enough, sparse, middle)
    return tuple(make(dense.tolist()).fit(list(train)).weights_)


def rivals() -> dict[str, Callable[[tables.Pair, int], tables.Pair]]:
    from cca_zoo import sparse

    def counted(kind: Any, name: str) -> Any:
        return lambda train, limit: (
            kind(K, random_state=0, **{name: limit}).fit(list(train)).weights_
        )

    def tuned(kind: Any, name: str, bounds: tuple[float, float], **options: Any) -> Any:
        def make(penalty: Any) -> Any:
            return kind(K, random_state=0, **{name: penalty}, **options)

        return lambda train, limit: penalised(make, train, limit, bounds)

    return {
        "OMP": counted(sparse.OrthogonalMatchingPursuitCCA, "n_nonzero_coefs"),
        "Span": counted(sparse.SpanCCA, "span"),
        "PMD": tuned(sparse.PMDCCA, "l1_bound", (1.0, 0.1)),
        "Parkhomenko": tuned(sparse.ParkhomenkoCCA, "alpha", (0.01, 3.0)),
        "IPLS": tuned(sparse.IPLSCCA, "alpha", (0.003, 0.5), max_iter=50),
    }


def comparison(sets: dict[str, tables.Pair], seeds: int) -> None:
    methods = {"`n_nonzero`": ours} | rivals()
    print("\nHeld-out sums, and in brackets the mean features of a component in one view.")
    measure.header("data", "limit", *methods)
    for title, pair in sets.items():
        splits = [split(pair, seed) for seed in range(seeds)]
        for limit in LIMITS:
            cells = []
            for method in methods.values():
                fits = [(method(train, limit), test) for train, test in splits]
                total = np.mean([held_out(test, weights) for weights, test in fits])
                size = np.mean([np.count_nonzero(np.vstack(weights)) for weights, _ in fits])
                cells.append(f"{total:.2f} ({size / (2 * K):.0f})")
            measure.row([title, limit, *cells])


def matched(sets: dict[str, tables.Pair]) -> None:
    """Methods that are too slow to bisect run once, and we take their mean sparsity, rounded."""
    from cca_zoo import sparse

    shared = {"random_state": 0, "max_iter": 50}
    models = {
        "ElasticNet, `alpha=0.2`": sparse.ElasticNetCCA(K, alpha=0.2, l1_ratio=1.0, **shared),
        "ElasticNet, `alpha=0.05`": sparse.ElasticNetCCA(K, alpha=0.05, l1_ratio=1.0, **shared),
        "MultiTaskElasticNet": sparse.MultiTaskElasticNetCCA(K, alpha=0.2, l1_ratio=1.0, **shared),
        "ADMM": sparse.ADMMCCA(K, **shared),
        "SAR": sparse.SAR(K, max_iter=50),
    }
    measure.header("data", "method", "its features", "held out", "`n_nonzero`", "held out")
    for title, pair in sets.items():
        train, test = split(pair, 0)
        for name, model in models.items():
            weights = model.fit(list(train)).weights_
            sizes = [np.count_nonzero(view) / K for view in weights]
            limits = tuple(max(1, round(size)) for size in sizes)
            theirs, own = (f"{held_out(test, fit):.2f}" for fit in (weights, ours(train, limits)))
            measure.row([title, name, "{:.1f} + {:.1f}".format(*sizes), theirs, limits, own])


def timing(pair: tables.Pair, n: int) -> None:
    stream = list(islice(cycle(tables.events(tables.shuffled(pair, 0))), n))
    models = {limit: CCA(K, y_features="y*", n_nonzero=limit) for limit in (None, 5, 20)}
    rows = latency.measure(models, stream, runs=3).rows
    measure.header("`n_nonzero`", "µs to transform and learn an event")
    for limit in models:
        measure.row([limit, f"{1e6 * rows[limit].mean:.0f}"])


def main() -> None:
    parser = data.parser(__doc__)
    parts = ["recovery", "comparison", "matched", "timing"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--shuffles", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=100, help="for the recovery")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="cca_zoo|sklearn")  # of iteration limits
    sets = {"Yeast": tables.yeast()}
    if args.data:
        sets = {"Mediamill": data.mediamill(args.data), "mfeat": data.mfeat(args.data)}
    if "recovery" in args.parts:
        recovery(args.seeds)
    if "comparison" in args.parts:
        comparison(sets, args.shuffles)
    if "matched" in args.parts:
        matched(sets)
    if "timing" in args.parts:
        timing(next(iter(sets.values())), 20_000)


if __name__ == "__main__":
    main()
