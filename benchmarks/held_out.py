"""Held-out correlation with no tuning, beside scikit-learn and cca-zoo; and with missing values.

A model learns from the first three quarters of a shuffled set. The measure is the sum of its
components' Pearson correlations on the last quarter, averaged over the shuffles.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from cca_zoo.linear import RidgeCCA
from sklearn.cross_decomposition import CCA as BatchCCA
from sklearn.model_selection import KFold

from river_cca import CCA, MEGCCA, MSGCCA
from tests import measures
from tests.generators import tables

from . import data, measure

SHRINKAGES = (1e-6, 1e-4, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9)


def split(pair: tables.Pair, seed: int, n: int | None) -> tuple[tables.Pair, tables.Pair]:
    x, y = tables.shuffled(pair, seed)
    cut = len(x) * 3 // 4
    return (x[: n or cut], y[: n or cut]), (x[cut:], y[cut:])


def streamed(model: Any, pair: tables.Pair) -> Any:
    """Each event is transformed and then learned, as in a pipeline."""
    for event in tables.events(pair):
        model.transform_one(event)
        model.learn_one(event)
    return model


def scikit_learn(train: tables.Pair, k: int) -> tables.Pair:
    model = BatchCCA(k, scale=False).fit(*train)
    return model.x_rotations_, model.y_rotations_


def cca_zoo(train: tables.Pair, k: int) -> tables.Pair:
    """Its ridge CCA, with the shrinkage that does best in five-fold cross-validation."""

    def fit(rows: Any, shrinkage: float) -> tables.Pair:
        return tuple(RidgeCCA(k, shrinkage=shrinkage).fit([v[rows] for v in train]).weights_)

    def score(shrinkage: float) -> float:
        folds = KFold(5).split(train[0])
        return sum(
            measures.held_out(*fit(a, shrinkage), (train[0][b], train[1][b])) for a, b in folds
        )

    return fit(slice(None), max(SHRINKAGES, key=score))


def peer(
    method: Callable[..., tables.Pair], train: tables.Pair, test: tables.Pair, k: int
) -> float:
    """Peers get standardised features, without the constant ones."""
    live = [np.ptp(view, axis=0) > 0 for view in train]
    x, y = (view[:, kept] for view, kept in zip(train, live, strict=True))
    u, v = method((tables.standardised(x), tables.standardised(y)), k)
    test = test[0][:, live[0]], test[1][:, live[1]]
    return measures.held_out(u / x.std(axis=0)[:, None], v / y.std(axis=0)[:, None], test)


def defaults(sets: dict[str, tables.Pair], seeds: int) -> None:
    measure.header(
        *("set", "rows", "`CCA`", "its `held_out_correlations`", "its `correlations`"),
        *("best plain ridge, picked on the test rows", "cca-zoo, cross-validated", "scikit-learn"),
    )
    for name, pair in sets.items():
        k = 2 if "spectra" in name else 4
        for n in (150, 500, None):
            rows = []
            for train, test in (split(pair, seed, n) for seed in range(seeds)):
                model = streamed(CCA(k, y_features="y*"), train)
                found = measures.held_out(*measures.weights(model, pair), test)
                rivals = [peer(method, train, test, k) for method in (cca_zoo, scikit_learn)]
                claims = sum(model.held_out_correlations), sum(model.correlations)
                rows.append([found, *claims, measures.best_plain_ridge(train, test, k), *rivals])
            cells = (f"{value:.2f}" for value in np.mean(rows, axis=0))
            measure.row([name if n == 150 else "", f"{len(train[0]):,}", *cells])


def with_gaps(sets: dict[str, tables.Pair]) -> None:
    measure.header("the first correlation less the complete data's; captured", *sets)
    for kind, share in ((CCA, 0.1), (CCA, 0.2), (CCA, 0.3), (MSGCCA, 0.2), (MEGCCA, 0.2)):
        cells = []
        for pair in (tables.shuffled(pair, 0) for pair in sets.values()):
            patchy = tables.with_gaps(pair, share)
            first = [
                learned(kind(4, y_features="y*"), rows).correlations[0] for rows in (patchy, pair)
            ]
            found = measures.weights(learned(kind(4, y_features="y*", l2=0.1), patchy), pair)
            cells.append(
                f"{first[0] - first[1]:+.3f}; {measures.Optimum(pair).captured(*found):.3f}"
            )
        measure.row([f"`{kind.__name__}`, {share:.0%} missing", *cells])


def learned(model: Any, pair: tables.Pair) -> Any:
    for event in tables.events(pair):
        model.learn_one(event)
    return model


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", choices=["defaults", "gaps"])
    args = parser.parse_args()
    sets = data.real_sets(args.data) | {"simulated spectra": tables.spectra(2000)}
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's iterations do not converge
        if args.only != "gaps":
            defaults(sets, args.seeds)
        if args.only != "defaults":
            with_gaps(sets)


if __name__ == "__main__":
    main()
