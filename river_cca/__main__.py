"""The demo: stream river's Yeast through each estimator."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from river import datasets, evaluate, linear_model, metrics, multioutput, preprocessing

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA, backend
from river_cca.kernels.conventions.moments import ORDINARY_KURTOSIS

K = 4

Stream = list[tuple[dict[Any, Any], dict[Any, Any]]]


def batch_correlations(stream: Stream, ridge: dict[str, float]) -> list[float]:
    """The answer from the whole table at once, under the same ridge, in plain NumPy."""
    views = []
    for view, l2 in zip(zip(*stream, strict=True), ridge.values(), strict=True):
        table = np.array([list(event.values()) for event in view], float)
        table = (table - table.mean(axis=0)) / table.std(axis=0)
        rarity = np.maximum(1.0, (table**4).mean(axis=0) / ORDINARY_KURTOSIS)
        ridged = table.T @ table / len(table) + l2 * np.diag(rarity)
        views.append(table @ np.linalg.inv(np.linalg.cholesky(ridged)).T)
    left, _, right = np.linalg.svd(views[0].T @ views[1])
    x_scores = np.linalg.qr(views[0] @ left[:, :K])[0]
    y_scores = np.linalg.qr(views[1] @ right[:K].T)[0]
    return np.abs(np.vecdot(x_scores.T, y_scores.T)).tolist()


def microseconds(model: Any, stream: Stream) -> float:
    """The mean time to learn and transform an event. A scaler is given both views to learn."""
    events: Any = stream if model._supervised else [(x | y,) for x, y in stream]
    start = time.perf_counter()
    for event in events:
        model.learn_one(*event)
        model.transform_one(event[0])
    return 1e6 * (time.perf_counter() - start) / len(stream)


def progressive_f1(step: Any, stream: Stream) -> float:
    pipeline = step | multioutput.PerOutputClassifier(linear_model.LogisticRegression())
    metric: Any = metrics.multioutput.MicroAverage(metrics.F1())
    return evaluate.progressive_val_score(stream, pipeline, metric).get()


def spaced(correlations: Iterable[float]) -> str:
    return " ".join(f"{value:.3f}" for value in correlations)


def main() -> None:
    argparse.ArgumentParser(prog="python -m river_cca", description=__doc__).parse_args()
    stream: Stream = list(datasets.Yeast())
    print(f"Yeast: {len(stream):,} genes, 103 features against 14 labels. Kernels: {backend()}.")
    if backend() == "numpy":
        print(
            "For the compiled kernels, install with a C compiler; in a checkout: pip install -e ."
        )
    line = "{:<16}{:<26}{:>12}{:>14}".format
    print()
    print(line("", "correlations", "us an event", "pipeline F1"))
    exact = CCA(K)
    models: list[Any] = [exact, MSGCCA(K), MEGCCA(K), WideCCA(K), preprocessing.StandardScaler()]
    for model in models:
        cost, score = microseconds(model, stream), progressive_f1(model.clone(), stream)
        if model._supervised:
            model.refresh()
        found = spaced(model.correlations) if model._supervised else ""
        print(line(str(model), found, f"{cost:.0f}", f"{score:.3f}"), flush=True)
    print(line("batch", spaced(batch_correlations(stream, exact.ridge)), "", "").rstrip())
    print(line("CCA, held out", spaced(exact.held_out_correlations), "", "").rstrip())
    print()
    print("Held out: what to expect on genes that the model has not learned.")
    print("us: microseconds to learn and transform. F1: micro-averaged and progressive, for")
    print(f"logistic regressions on the {K} components, or on all 103 features behind the scaler.")


if __name__ == "__main__":
    main()
