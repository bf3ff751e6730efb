"""`x_lags`, `y_lags` and sequences, against a batch fit on the lagged table."""

import math
import pickle
import warnings
from collections import UserDict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.multivariate.cancorr import CanCorr

from river_cca import CCA, MSGCCA, CCADetector, CCARegressor, Lagged
from tests.support import DENSE, ar, each, fitted, frame, frozen, output, pairs


def recording(n, seed=0):
    """Three slow series, and two that follow them."""
    rng = np.random.default_rng(seed)
    x = ar(n, [0.95, 0.7, 0.2], rng) @ np.triu(np.ones((3, 3))) + 10
    return x, np.roll(x[:, :2], 2, axis=0) + rng.normal(size=(n, 2))


def lagged(view, lags, start):
    return np.hstack([view[start - lag : len(view) - lag] for lag in lags])


def batch_fit(sequences, x_lags, y_lags):
    start = max(*x_lags, *y_lags)
    views = [
        (lagged(x, x_lags, start), lagged(y, y_lags, start)) for x, y in sequences if len(x) > start
    ]
    x, y = map(np.vstack, zip(*views, strict=True))
    return CanCorr(y, x).cancorr[:2], len(x)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_any_sequences_and_any_cut_give_the_batch_fit(seed):
    rng = np.random.default_rng(seed)
    x_lags, y_lags = (rng.choice(12, rng.integers(1, 4), replace=False) for _ in range(2))
    sequences = [recording(n, seed + n) for n in (*rng.integers(12, 400, 4).tolist(), 3, 40)]
    model = CCA(l2=0, x_lags=x_lags, y_lags=y_lags)
    for x, y in sequences:
        for rows in np.split(np.arange(len(x)), np.sort(rng.integers(len(x), size=9))):
            if rng.random() < 0.5:
                model.learn_many(x[rows], y[rows])
            else:
                fitted(model, zip(x[rows], y[rows], strict=True))
            model = pickle.loads(pickle.dumps(model)) if rng.random() < 0.2 else model
        model.end_sequence()
    model.refresh()
    expected, n = batch_fit(sequences, x_lags, y_lags)
    assert_allclose(model.correlations, expected, atol=1e-9)
    assert model.n_samples == n


@pytest.mark.parametrize(("lag", "length"), [(10, 3000), (10, 40), (1000, 3000)])
def test_a_trajectory_against_its_own_past(lag, length):
    sequences = [(x, x) for x in recording(3000)[0].reshape(-1, length, 3)]
    model = CCA(x_features="*", y_features="*", x_lags=[lag], l2=0)
    for x, _ in sequences:
        model.learn_many(x)
        model.end_sequence()
    assert_allclose(model.correlations, batch_fit(sequences, [lag], [0])[0], atol=1e-9)
    assert list(model.x_weights) == [Lagged(key, lag) for key in range(3)]
    assert list(model.y_weights) == [0, 1, 2]


def test_a_regression_in_small_tables_is_least_squares_without_the_targets_past():
    (x, y), model = recording(800), CCARegressor(None, x_lags=range(5), l2=0)
    for start in range(0, 800, 16):
        table = x[start : start + 16]
        model.learn_many(table, y[start : start + 16])
        model.predict_many(table)
    model.refresh()
    design = np.column_stack([lagged(x, range(5), 4), np.ones(796)])
    expected = design @ np.linalg.lstsq(design, y[4:])[0]
    assert_allclose(model.predict_many(table), expected[-16:], atol=1e-8)
    model.end_sequence()
    assert_allclose(model.predict_many(x)[4:], expected, atol=1e-8)
    assert len(model.coefficients[0]) == 15


@pytest.mark.slow
@each(DENSE)
@pytest.mark.parametrize(
    "options", [{"x_lags": [0, 3]}, {"lags": 2}, {"lags": 1, "absent": "mean"}]
)
def test_the_shortcuts_agree_with_the_checked_path(make, options):
    (x, y), quick, checked = recording(330), make(**options), make(**options)
    x[::17, 1] = math.nan
    for t, (event, target) in enumerate(pairs(x, y)):
        slow = UserDict(event), UserDict(target)
        assert_allclose(output(quick, event, target), output(checked, *slow), atol=1e-7)
        quick.learn_one(event, target)
        checked.learn_one(*slow)
        assert_allclose(output(quick, event, target), output(checked, *slow), atol=1e-7)
        if t == 100:
            quick.end_sequence()
            checked.end_sequence()
    assert frozen(quick) == frozen(checked)


def test_reading_never_moves_the_past_and_a_weight_of_zero_does():
    x, y = recording(220)
    model = CCA(x_lags=[0, 2], y_lags=[1])
    model.learn_many(x[:200], y[:200])
    u, v = model.transform_many(x[200:]), model.transform_y_many(y[200:])
    for t in range(20):
        assert_allclose(list(model.transform_one(x[200 + t]).values()), u[t])
        assert_allclose(list(model.transform_y_one(y[200 + t]).values()), v[t])
        model.learn_one(x[200 + t], y[200 + t], w=0)
    model.learn_one(x[0], w=0)
    model.learn_many(x[:3], w=0)
    assert model.n_samples == 198


def test_a_past_before_the_sequence_is_missing_when_read():
    model = CCA(x_lags=[0, 1])
    model.learn_many(*recording(200))
    model.end_sequence()
    at_start = model.transform_one(np.ones(3))
    model.learn_one(np.full(3, math.nan), w=0)
    assert model.transform_one(np.ones(3)) == pytest.approx(at_start)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"lags": 2}, {"x_lags": [0, 2], "y_lags": [0, 1]}])
@pytest.mark.parametrize("kind", ["labels", "dicts"])
@pytest.mark.parametrize("absent", ["zero", "mean"])
def test_tables_give_what_events_give_when_keys_come_late(options, kind, absent):
    x, rng = recording(240)[0], np.random.default_rng(0)
    labels = ["abcdef"[rng.integers(1 + t // 40)] for t in range(240)]
    targets = labels if kind == "labels" else [{"p": 1.0 * t, c: 1.0} for t, c in enumerate(labels)]
    targets[0] = targets[39] = targets[130] = math.nan
    weights = 1.0 * (np.arange(240) % 20 > 0)
    tables = frame(x[:120, :2], "x"), frame(x[120:], "x")
    rows, batches = CCA(absent=absent, **options), CCA(absent=absent, **options)
    events = [event for table in tables for event in table.to_dict("records")]
    fitted(rows, zip(events, targets, weights, strict=True))
    batches.learn_many(tables[0], targets[:120], weights[:120])
    batches.learn_many(tables[1], targets[120:], weights[120:])
    assert_allclose(pd.DataFrame(batches.x_weights), pd.DataFrame(rows.x_weights), atol=1e-8)


def test_models_of_whole_sequences_merge_exactly():
    sequences, models = [recording(150, seed) for seed in range(2)], []
    for x, y in sequences:
        models.append(CCA(l2=0, x_lags=[1, 4]))
        models[-1].learn_many(x, y)
    with pytest.raises(ValueError, match=r"x_lags.*end_sequence.*exact=False"):
        models[0].merge(models[1])
    models[0].end_sequence()
    models[0].merge(models[1])
    assert_allclose(models[0].correlations, batch_fit(sequences, [1, 4], [0])[0], atol=1e-9)


@pytest.mark.parametrize("make", [CCA, MSGCCA, CCADetector])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x_lags": [-1]}, "x_lags.*negative"),
        ({"y_lags": [0.5]}, "y_lags.*whole numbers"),
        ({"x_lags": 3}, "x_lags.*collection"),
        ({"x_lags": {0: [1, 2]}}, "x_lags.*collection"),
        ({"x_lags": []}, "x_lags"),
        ({"x_lags": [1], "lags": 1}, "lags=1 cannot be combined"),
        ({"x_features": "*", "y_features": "*", "x_lags": [0, 1]}, "at lag 0"),
        ({"x_features": ["a"], "y_features": ["a"], "x_lags": [2], "y_lags": [2]}, "'a'.*lag 2"),
        ({"x_lags": range(10**7)}, "x_lags makes 10,000,000 features.*max_features"),
        ({"x_lags": range(10**30)}, "memory"),
        ({"y_lags": [10**12]}, "memory"),
        ({"x_features": [Lagged("a", 1)]}, "x_lags"),
        ({"y_features": Lagged("a", 1)}, "x_lags"),
    ],
)
def test_bad_lags_are_refused_at_construction(make, options, cause):
    with pytest.raises(ValueError, match=cause):
        make(**options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x_lags": range(2000)}, "6,002 features.*lower lags"),
        ({"x_lags": [10**8]}, "memory"),
        ({"lags": 10**10}, "lower lags"),
        ({"x_features": "*", "y_features": lambda key: key == 1, "x_lags": [0, 1]}, "at lag 0"),
    ],
)
def test_or_at_the_event_that_shows_it(options, cause):
    model = CCA(**options)
    before = frozen(model)
    with pytest.raises(ValueError, match=cause):
        model.learn_one(np.ones(3), np.ones(2))
    assert frozen(model) == before


@pytest.mark.parametrize("notice", [CCA.end_sequence, lambda model: model.correlations])
def test_only_short_sequences_warn_once(notice):
    (x, y), model = recording(30), CCA(x_lags=[10])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for length in (5, 3, 30, 4):
            model.learn_many(x[:length], y[:length])
            notice(model)
    assert ["too short for the longest lag, 10" in str(w.message) for w in caught] == [True]


@pytest.mark.parametrize("wrap", [np.asarray, np.ma.asarray], ids=["shortcut", "checked"])
def test_a_refilled_buffer_is_not_taken_for_the_table_that_it_held(wrap):
    flags = np.random.default_rng(0).integers(0, 2, (40, 16, 1)).astype(float)
    echoes, buffer = np.roll(flags, 1), wrap(np.empty((16, 1)))
    model = CCARegressor(1, x_lags=[0, 1], l2=0)
    model.learn_many(flags[0], echoes[0])
    for table, echo in zip(flags[1:], echoes[1:], strict=True):
        buffer[:] = table
        assert_allclose(model.predict_many(buffer), echo, atol=1e-6)
        model.learn_many(buffer, echo)
        assert_allclose(model.predict_many(buffer), echo, atol=1e-6)
