"""Our learners beside river's, all untuned: progressive scores, and the time for an event.

Each stream is in its own order unless it says otherwise, and is cut at --events. A time covers the
prediction and the learning, from the first event. Log loss is river's cross-entropy.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from river import (
    datasets,
    evaluate,
    forest,
    linear_model,
    metrics,
    multiclass,
    multioutput,
    naive_bayes,
    neighbors,
    preprocessing,
    tree,
)
from sklearn.datasets import load_breast_cancer, load_digits

from river_cca import (
    CCA,
    CCAClassifier,
    CCAMultiLabelClassifier,
    CCAScalarRegressor,
    KernelCCA,
    WideCCA,
)
from tests import measures
from tests.generators import tables

from . import data, measure

Stream = list[tuple[dict[Any, Any], Any]]

PARTS = ("classes", "tags", "numbers", "kernel")
FADING = 0.005  # a memory of 400 events; it is the same for every stream


def labelled(table: Any, labels: Any, sparse: bool = False) -> Stream:
    """Zeros are left out if the stream is `sparse`."""
    rows = ({i: v for i, v in enumerate(row) if v or not sparse} for row in table.tolist())
    return list(zip(rows, labels.tolist(), strict=True))


def streams(folder: Path | None) -> Iterator[tuple[str, Stream]]:
    for dataset in (datasets.ImageSegments, datasets.Bananas, datasets.Phishing, datasets.Shuttle):
        yield dataset.__name__, list(dataset())
    yield "digits", labelled(*load_digits(return_X_y=True))
    yield "breast cancer", labelled(*load_breast_cancer(return_X_y=True))
    if folder is None:
        return
    x, y = data.mediamill(folder)
    yield "Mediamill subset, one concept", labelled(x, y[:, np.abs(y.mean(0) - 0.5).argmin()] > 0)
    x, y = data.air_quality(folder)
    is_whole = ~np.isnan(np.c_[x, y[:, 2]]).any(axis=1)
    x, gas = x[is_whole], y[is_whole, 2]
    yield (
        "Air Quality, NOx by thirds; drifts",
        labelled(x, np.digitize(gas, np.quantile(gas, [1 / 3, 2 / 3]))),
    )
    x, y = data.bibtex(folder)
    commonest = np.argsort(-y.sum(axis=0))[:10]
    has_one = y[:, commonest].sum(axis=1) == 1
    yield "bibtex, ten tags; text", labelled(x[has_one], y[has_one][:, commonest].argmax(1), True)


def classifiers(stream: Stream, is_text: bool) -> dict[str, Any]:
    logistic: Any = linear_model.LogisticRegression()
    if len({label for _, label in stream}) > 2:
        logistic = multiclass.OneVsRestClassifier(logistic)
    if is_text:
        return {
            "ours": CCAClassifier(WideCCA(None)),
            "fading": CCAClassifier(WideCCA(None, fading_factor=FADING)),
            "logistic": logistic,
            "naive Bayes": naive_bayes.MultinomialNB(),
            "tree": tree.HoeffdingTreeClassifier(),
            "forest": forest.ARFClassifier(seed=0),
            "neighbours": neighbors.KNNClassifier(),
        }
    return {
        "ours": CCAClassifier(),
        "fading": CCAClassifier(CCA(None, fading_factor=FADING)),
        "kernel": CCAClassifier(KernelCCA(None)),
        "logistic": preprocessing.StandardScaler() | logistic,
        "naive Bayes": naive_bayes.GaussianNB(),
        "tree": tree.HoeffdingTreeClassifier(),
        "forest": forest.ARFClassifier(seed=0),
        "neighbours": preprocessing.StandardScaler() | neighbors.KNNClassifier(),
    }


def progressive(model: Any, stream: Stream) -> tuple[float, float, float]:
    """The accuracy, the log loss, and the µs for an event."""
    answers, start = [], time.perf_counter()
    for x, y in stream:
        answers.append(model.predict_proba_one(x))
        model.learn_one(x, y)
    micros = 1e6 * (time.perf_counter() - start) / len(stream)
    accuracy, loss = metrics.Accuracy(), metrics.CrossEntropy()
    for (_, y), shares in zip(stream, answers, strict=True):
        if shares:
            accuracy.update(y, max(shares, key=shares.get))
            loss.update(y, shares)
    return accuracy.get(), loss.get(), micros


def classes(folder: Path | None, n: int) -> None:
    results = {}
    for name, whole in streams(folder):
        stream = whole[:n]
        models = classifiers(stream, is_text=name.endswith("text"))
        results[name, len(stream)] = {k: progressive(m, stream) for k, m in models.items()}
    columns = list(next(iter(results.values())))  # text has no kernel
    for title, at, form in (
        ("accuracy", 0, ".3f"),
        ("µs an event", 2, ",.0f"),
        ("log loss", 1, ".2f"),
    ):
        measure.header(title, "events", *columns)
        for (name, count), row in results.items():
            cells = (format(row[k][at], form) if k in row else "" for k in columns)
            measure.row([name, f"{count:,}", *cells])


def tags(folder: Path | None, n: int) -> None:
    sets = {"Yeast": tables.yeast()} | (
        {"Mediamill subset": data.mediamill(folder)} if folder else {}
    )
    rival = preprocessing.StandardScaler() | multioutput.PerOutputClassifier(
        linear_model.LogisticRegression()
    )
    measure.header("micro-F1, shuffled", "`CCAMultiLabelClassifier`", "a logistic regression a tag")
    for name, pair in sets.items():
        rows = zip(*(view.tolist() for view in tables.shuffled(pair, 0)), strict=True)
        stream = [(dict(enumerate(x)), dict(enumerate(map(bool, y)))) for x, y in islice(rows, n)]
        scores = (
            evaluate.progressive_val_score(
                stream, model, metrics.multioutput.MicroAverage(metrics.F1())
            )
            for model in (CCAMultiLabelClassifier(), rival.clone())
        )
        measure.row([name, *(f"{score.get():.3f}" for score in scores)])


def numbers(folder: Path | None, n: int) -> None:
    rival = preprocessing.StandardScaler() | linear_model.LinearRegression(intercept_lr=0.1)
    measure.header(
        "mean absolute error", "`CCAScalarRegressor`", "`LinearRegression`", "neighbours"
    )
    for dataset in (datasets.TrumpApproval, datasets.ChickWeights):
        nearest = preprocessing.StandardScaler() | neighbors.KNNRegressor()
        scores = (
            evaluate.progressive_val_score(dataset().take(n), model, metrics.MAE())
            for model in (CCAScalarRegressor(), rival.clone(), nearest)
        )
        measure.row([dataset.__name__, *(f"{score.get():.2f}" for score in scores)])


def kernel(folder: Path | None, n: int) -> None:
    measure.header(
        "held-out sum", "components", "`CCA`", "`KernelCCA`", "its `held_out_correlations`"
    )
    for name, pair in data.real_sets(folder).items():
        k, (x, y) = 10 if name == "mfeat" else 4, (view[:n] for view in tables.shuffled(pair, 0))
        cut, sums = 3 * len(x) // 4, []
        for model in (CCA(k), KernelCCA(k)):
            model.learn_many(x[:cut], y[:cut])
            scores = model.transform_many(x[cut:]), model.transform_y_many(y[cut:])
            sums.append(measures.held_out(np.eye(k), np.eye(k), scores))
        sums.append(sum(model.held_out_correlations))
        measure.row([name, k, *(f"{value:.2f}" for value in sums)])


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--events", type=int, default=10_000, help="the most of each stream")
    parser.add_argument("--only", choices=PARTS, help="one part")
    args = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):  # some of these streams do have spikes
        for name, part in zip(PARTS, (classes, tags, numbers, kernel), strict=True):
            if args.only in (None, name):
                part(args.data, args.events)


if __name__ == "__main__":
    main()
