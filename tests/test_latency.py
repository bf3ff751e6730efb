"""`latency.measure`, on a clock of the test's own."""

import itertools
from collections import Counter

import numpy as np
import pytest
from matplotlib import pyplot
from river import anomaly, base, compose, datasets, feature_extraction, linear_model

from river_cca import (
    CCA,
    CCAClassifier,
    CCADetector,
    CCARegressor,
    ProcessMonitor,
    WideCCA,
    latency,
    plot,
)
from tests.support import fitted, frozen, gaussian, pairs

STREAM = pairs(*gaussian(20))
JOINED = [x | y for x, y in STREAM]


class Slow(base.Transformer):
    """Reading takes a second, and learning the event's own number of them."""

    now = 0.0

    def transform_one(self, x):
        Slow.now += 1

    def learn_one(self, x):
        Slow.now += x["seconds"]


@pytest.mark.slow
def test_every_event_counts_from_the_first(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(latency.time, "perf_counter", lambda: Slow.now + 1e-9 * next(ticks))
    report = latency.measure(
        {"a <b>": Slow()}, ({"seconds": s} for s in range(1000, -1, -1)), runs=2
    )
    row = report.rows["a <b>"]
    assert (row.mean, row.p50, row.p99, row.p999, row.worst) == pytest.approx(
        (501, 501, 991, 1000, 1001)
    )
    assert list(report.rows) == ["a <b>", "StandardScaler"]
    assert "over all 1,001" in str(report)
    assert "501,000,000.0" in repr(report)
    assert "<td>a &lt;b&gt;</td>" in report._repr_html_()
    assert len(plot.latency(report).lines) == 2
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "events", "read"),
    [
        (CCA(), STREAM, "transform_one"),
        (CCA(y_features="y*"), JOINED, "transform_one"),
        (CCA(y_features="y*", lags=1), JOINED, "transform_one"),
        (CCA(), list(zip(*gaussian(20), strict=True)), "transform_one"),
        (CCARegressor(), STREAM, "predict_one"),
        (CCADetector(), STREAM, "score_one"),
        (ProcessMonitor(), STREAM, "score_one"),
        (anomaly.HalfSpaceTrees(2), JOINED, "score_one"),
        (CCAClassifier(), list(datasets.Phishing().take(20)), "predict_one"),
        (compose.Select("x0") | CCA(), STREAM, "transform_one"),
        (CCA(1) | linear_model.LogisticRegression(), [({"a": None}, True)] * 20, "predict_one"),
        (
            feature_extraction.BagOfWords() | WideCCA(),
            [("some words", "tag")] * 20,
            "transform_one",
        ),
    ],
    ids=lambda value: "" if isinstance(value, list) else str(value),
)
def test_it_times_the_models_own_read(model, events, read, monkeypatch):
    calls, original = Counter(), getattr(type(model), read)

    def counted(self, *arguments):
        calls[type(self)] += 1
        return original(self, *arguments)

    monkeypatch.setattr(type(model), read, counted)
    rows = latency.measure(model, events).rows
    assert calls[type(model)] == 20
    assert list(rows) == [str(model), "StandardScaler"]
    assert all(np.all(row.times > 0) and len(row.times) == 20 for row in rows.values())


def test_the_users_model_is_untouched():
    model = fitted(CCA(), STREAM)
    before = frozen(model)
    latency.measure({"live": model, "frozen": model.freeze()}, STREAM)
    assert frozen(model) == before


@pytest.mark.parametrize(
    ("models", "events", "cause"),
    [
        (CCA(), iter([]), "no events"),
        (CCA, STREAM, "not a river estimator"),
        ([CCA()], STREAM, "not a river estimator"),
        (CCA(), [(1, 2, 3)], "3 parts"),
        (CCA(), JOINED, "no second view"),
    ],
)
def test_bad_input_is_refused_by_name(models, events, cause):
    with pytest.raises(ValueError, match=cause):
        latency.measure(models, events)
