"""The demo: river's Yeast through each transformer, and its ImageSegments through a classifier."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from river import datasets, evaluate, linear_model, metrics, multioutput, preprocessing

from river_cca import CCA, MEGCCA, MSGCCA, CCAClassifier, KernelCCA, WideCCA, backend, latency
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


def learned(model: Any, stream: Stream) -> Any:
    for x, y in stream:
        model.learn_one(x, y)
    return model


def progressive_f1(step: Any, stream: Stream) -> float:
    pipeline = step | multioutput.PerOutputClassifier(linear_model.LogisticRegression())
    metric: Any = metrics.multioutput.MicroAverage(metrics.F1())
    return evaluate.progressive_val_score(stream, pipeline, metric).get()


def spaced(correlations: Iterable[float]) -> str:
    return " ".join(f"{value:.3f}" for value in correlations)


def components() -> None:
    stream: Stream = list(datasets.Yeast())
    print(f"Yeast: {len(stream):,} genes, 103 features against 14 labels.\n")
    exact, line = CCA(K), "{:<16}{:<26}{:>12}{:>14}".format
    print(line("", "correlations", "us an event", "pipeline F1"))
    models: list[Any] = [exact, MSGCCA(K), MEGCCA(K), WideCCA(K), preprocessing.StandardScaler()]
    rows = latency.measure({str(model): model for model in models[:-1]}, stream).rows
    for model in models:
        found = spaced(learned(model, stream).correlations) if model._supervised else ""
        cost, score = 1e6 * rows[str(model)].mean, progressive_f1(model.clone(), stream)
        print(line(str(model), found, f"{cost:.0f}", f"{score:.3f}"), flush=True)
    print(line("batch", spaced(batch_correlations(stream, exact.ridge)), "", "").rstrip())
    print(line("CCA, held out", spaced(exact.held_out_correlations), "", "").rstrip())
    print("\nHeld out: what to expect on genes that the model has not learned.")
    print("us: microseconds to read and learn, from the first event. F1: micro-averaged, for")
    print(f"logistic regressions on the {K} components, or on all 103 features behind the scaler.")


def classes() -> None:
    stream, line = list(datasets.ImageSegments()), "{:<42}{:>12}{:>14}".format
    print(
        f"\nImageSegments: {len(stream):,} patches of 7 classes, each predicted and then learned.\n"
    )
    print(line("", "us an event", "accuracy"))
    models: dict[str, Any] = {
        "CCAClassifier()": CCAClassifier(),
        "CCAClassifier(KernelCCA(None))": CCAClassifier(KernelCCA(None)),
        "StandardScaler() | SoftmaxRegression()": preprocessing.StandardScaler()
        | linear_model.SoftmaxRegression(),
    }
    with warnings.catch_warnings(action="ignore"):  # of a spike, which these patches do have
        rows = latency.measure(models, stream).rows
        for name, model in models.items():
            accuracy = evaluate.progressive_val_score(stream, model, metrics.Accuracy()).get()
            print(line(name, f"{1e6 * rows[name].mean:.0f}", f"{accuracy:.3f}"), flush=True)


def main() -> None:
    argparse.ArgumentParser(prog="python -m river_cca", description=__doc__).parse_args()
    if backend() == "numpy":
        print(
            "These are the slower NumPy kernels. For the compiled ones, install with a C compiler."
        )
    components()
    classes()


if __name__ == "__main__":
    main()
