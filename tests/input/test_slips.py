"""Mistakes that are easy to make, and input of less usual types."""

import math
import os
import re
import subprocess
import sys
import warnings
from contextlib import contextmanager
from functools import partial

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from river_cca import CCA, CCADetector, CCARegressor, MultiCCA, ProcessMonitor, WideCCA
from river_cca.sklearn import IncrementalCCA
from tests.support import (
    ESTIMATORS,
    EXACT,
    ROOT,
    TRANSFORMERS,
    ar,
    each,
    fitted,
    frame,
    frozen,
    gaussian,
    output,
    pairs,
)

x, y = gaussian(200)
X, Y = frame(x, "x"), frame(y, "y")


@contextmanager
def warns(*patterns):
    """Exactly these warnings, in this order."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert len(caught) == len(patterns), [str(warning.message) for warning in caught]
    for warning, pattern in zip(caught, patterns, strict=True):
        assert re.search(pattern, str(warning.message))
        assert "river_cca" not in os.path.relpath(warning.filename, ROOT)


def learned(model, *tables):
    model.learn_many(*tables)
    return model


@pytest.mark.slow
@each(TRANSFORMERS)
@pytest.mark.parametrize(
    "slip",
    [
        lambda model: model.transform_many(x),
        lambda model: model.transform_one(x[0]),
        lambda model: model.learn_many(x, Y),
        lambda model: model.learn_one(x[0], {"y0": 1}),
    ],
)
def test_an_array_after_a_frame_shows_both_sets_of_names(make, slip):
    model = learned(make(), X, Y)
    with warns(r"given \[0, 1, 2, 3, 4\].*learned \['x0', 'x1'"):
        slip(model)
        slip(model)


@pytest.mark.slow
@each(ESTIMATORS)
@pytest.mark.parametrize("x_features", [None, "x*"])
def test_so_does_an_event_with_no_known_key(make, x_features):
    model, (event, target) = fitted(make(x_features=x_features), pairs(x, y)), pairs(x, y)[0]
    with warns(r"given \['X0', 'X1'\].*learned \['x0'"):
        for given in (event, {"X0": 1, "X1": 2}, {"X0": 1, "X1": 2}):
            output(model, given, target)


@pytest.mark.slow
@each(TRANSFORMERS)
def test_also_a_sparse_matrix_after_words_and_an_array_after_a_few_rows(make):
    words = fitted(make(1), [({f"w{t % 9}": 1}, "ab"[t % 2]) for t in range(40)])
    for model in (learned(make(), X, Y), learned(make(), X[:3], Y[:3]), words):
        with warns(r"given \[0, 1, 2, 3, 4\]"):
            model.transform_many(sparse.csr_array(x))


def test_also_a_target_a_monitor_and_several_views():
    with warns(r"this y: it was given \[0, 1, 2, 3\].*\['y0'"):
        learned(CCA(), X, Y).transform_y_many(y)
    with warns("given"):
        learned(ProcessMonitor(), X).score_one(x[0])
    with warns("given"):
        learned(MultiCCA({"a": "x[01]", "b": None}), X).transform_many(x)


@pytest.mark.slow
@each(TRANSFORMERS)
@pytest.mark.parametrize("as_frame", [False, True])
def test_sparse_events_of_new_words_stay_silent(make, as_frame):
    rng, model = np.random.default_rng(0), make(1)
    texts = [dict.fromkeys(rng.integers(60, size=4).astype(str).tolist(), 1.0) for _ in range(80)]
    with warns():
        if as_frame:
            model.learn_many(pd.DataFrame(texts).fillna(0), list("ab" * 40))
        for text, label in zip(texts, "ab" * 40, strict=True):
            model.transform_one(text)
            model.learn_one(text, label)
        model.transform_one({"unheard": 1, "of": 1})
        model.learn_one({"unheard": 1, "of": 1}, "c")


@pytest.mark.slow
@each(ESTIMATORS)
def test_labels_in_another_order_warn_that_rows_are_matched_by_position(make):
    model = make()
    with warns():
        model.learn_many(X, Y.set_axis(Y.index + 1000))
    with warns("X and y .* matched by position"):
        model.learn_many(X, Y[::-1])
        model.learn_many(X, Y[::-1])
    with warns("y and w .* matched by position"):
        make().learn_many(X, Y, pd.Series(1.0, X.index[::-1]))


def test_also_behind_scikit_learns_interface():
    with warns("X and y .* matched by position"):
        IncrementalCCA().fit(X, Y[::-1]).partial_fit(X, Y[::-1])
    with warns("X and y .* matched by position"):
        IncrementalCCA().fit(X, Y).score(X, Y[::-1])


def test_a_label_in_the_place_of_a_monitors_weight_warns():
    monitor = ProcessMonitor()
    with warns("takes no label"):
        for label in (True, False, np.True_):
            monitor.learn_one({"a": 1.0}, label)
    for collect in (pd.Series, partial(pd.Series, dtype="boolean"), list, pl.Series, pa.array):
        with warns("takes no label"):
            ProcessMonitor().learn_many(X, collect((Y.y0 > 0).tolist()))


@pytest.mark.slow
@pytest.mark.parametrize("make", [CCA, WideCCA, CCARegressor])
@pytest.mark.parametrize(
    "classes",
    [
        lambda: pd.cut(X.x0, 3),
        lambda: list(pd.cut(X.x0, 3)),
        lambda: pd.cut(X.x0, 3).to_frame(),
        lambda: pd.cut(X.x0, 3, labels=[7, 8, 9]).to_frame(),
        lambda: pd.cut(X.x0, 3, labels=pd.date_range("2020", periods=3)),
        lambda: pa.table({"c": pa.array(pd.cut(X.x0, 3, labels=False)).dictionary_encode()}),
        lambda: pl.DataFrame({"c": pd.cut(X.x0, 3, labels=list("abc")).to_list()}),
    ],
)
def test_intervals_and_a_frame_of_one_categorical_column_are_classes(make, classes):
    model, expected = learned(make(), X, classes()), make()
    expected.learn_many(X, pd.cut(X.x0, 3, labels=list("abc")))
    assert len(model.y_weights) == 3
    assert_allclose(model.correlations, expected.correlations, atol=1e-6)


def test_integers_of_128_bits_are_numbers():
    table = pl.DataFrame(
        {"a": [1, 2, None, 2**100, 5], "b": [3, 1, 4, 1, 5]}, {"a": pl.Int128, "b": pl.Int128}
    )
    wide, plain = (learned(CCA(1), t, t["b"], t["b"]) for t in (table, table.cast(pl.Float64)))
    assert frozen(wide) == frozen(plain)


@each(ESTIMATORS)
def test_a_dask_frame_names_the_function_for_it(make):
    lazy = partial(dask.dataframe.from_pandas, npartitions=2)
    for tables in ((lazy(X), Y), (X, lazy(Y)), (X, lazy(Y.y0)), (lazy(X).values, Y)):
        with pytest.raises(ValueError, match=r"distributed\.fit"):
            make().learn_many(*tables)


def test_a_set_of_strings_and_integers_prints():
    for model in (
        CCA(x_features={"a", 1}, confounders={2, "b"}),
        ProcessMonitor(features={"a", 1}),
    ):
        assert "['a', 1]" in repr(model) == repr(model.clone())
    assert "[('a', 'b'), ('a', 1)]" in repr(CCA(x_features={("a", 1), ("a", "b")}))


@pytest.mark.slow
def test_the_demo_prints_on_an_ascii_console():
    script = (
        "import river, river_cca.__main__ as demo; rows = list(river.datasets.Yeast().take(500))\n"
        "demo.datasets.Yeast = lambda: rows; demo.progressive_f1 = lambda *_: 0; demo.main()"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=ROOT, check=True)


@each(EXACT)
def test_a_merge_under_screening_or_with_gaps_needs_consent(make):
    gappy = X.mask(np.eye(200, 5, dtype=bool))
    for options, first, second in (({"max_deviation": 6}, X, X), ({}, gappy, X), ({}, X, gappy)):
        model, other = learned(make(**options), first, Y), learned(make(**options), second, Y)
        before = frozen(model)
        with pytest.raises(ValueError, match=r"(max_deviation|missing values).*exact=False"):
            model.merge(other)
        assert frozen(model) == before
        model.merge(other, exact=False)


def test_the_screen_goes_on_working_after_a_merge():
    model = learned(CCA(max_deviation=6), X, Y)
    model.merge(learned(model.clone(), X, Y), exact=False)
    before = model.correlations
    model.learn_many(X[:1].assign(x0=1e6), Y[:1])
    model.refresh()
    assert_allclose(model.correlations, before, atol=0.01)


@pytest.mark.parametrize("by_table", [False, True])
def test_a_new_level_is_accepted_while_targets_are_missing(by_table):
    u, v = gaussian(900, (0.9,), (2, 1))
    u[600:] += 100
    v[600:][np.arange(300) % 100 > 0] = math.nan
    model = CCA(1, max_deviation=6)
    if by_table:
        model.learn_many(u, v[:, 0])
    else:
        fitted(model, zip(u, v[:, 0], strict=True))
    assert model.transform_one(u[-1]) != model.transform_one(u[-2])


@pytest.mark.parametrize("options", [{}, {"max_deviation": 6}, {"window_size": 150}])
def test_a_detector_with_five_targets_is_not_ready(options):
    events = [(a, b if t % 40 == 0 else math.nan) for t, (a, b) in enumerate(pairs(x, y))]
    assert fitted(CCADetector(**options), events).score_one(*pairs(x, y)[1]) == 0.0


def test_nothing_is_to_blame_before_learning():
    assert CCADetector().explain_one({"a": 1}, {"a": 2}) == {"a": 0.0, ("y", "a"): 0.0}
    assert CCADetector(y_features=["b"]).explain_one({"a": 1, "b": 2}) == {"a": 0.0, "b": 0.0}
    assert ProcessMonitor().explain_one({"a": 1}) == {"a": 0.0}


@pytest.mark.parametrize("make", [ProcessMonitor, partial(CCADetector, y_features=[2], lags=1)])
@pytest.mark.parametrize(
    ("memory", "moves", "expected"), [(0.9, False, ["w=0"]), (0.9, True, []), (0.0, False, [])]
)
def test_scoring_a_stream_against_a_still_past_warns(make, memory, moves, expected):
    series = ar(500, [memory] * 3, np.random.default_rng(0))
    model = learned(make(), series[:400])
    with warns(*expected):
        for row in series[400:]:
            model.score_one(row)
            if moves:
                model.learn_one(row, w=0)
