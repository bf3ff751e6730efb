"""Arrays as events, and tables of scores both ways."""

import math
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from river_cca import CCA, MEGCCA, MSGCCA, Lagged, WideCCA
from tests.support import ESTIMATORS, TRANSFORMERS, each, fitted, frame, frozen, gaussian, outputs

x, y = gaussian(300)
DICTS = [
    (dict(enumerate(a)), dict(enumerate(b))) for a, b in zip(x.tolist(), y.tolist(), strict=True)
]
ARRAYS = list(zip(x, y, strict=True))
EXPLAINED = {"CCA": CCA, "MSG": MSGCCA, "MEG": MEGCCA}


@pytest.mark.slow
@each(ESTIMATORS)
def test_an_array_is_an_event(make):
    expected = outputs(fitted(make(), DICTS), DICTS[:9])
    assert_allclose(outputs(fitted(make(), ARRAYS), ARRAYS[:9]), expected, atol=1e-12)


@pytest.mark.slow
@each(TRANSFORMERS)
@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, np.float32, np.int16])
def test_small_tables_give_what_their_rows_give(make, convert):
    u, v = convert(9 * x), convert(9 * y)
    rows, tables = fitted(make(), zip(u, v, strict=True)), make()
    for start in range(0, 300, 6):
        tables.learn_many(u[start : start + 6], v[start : start + 6])
    tables.refresh()
    expected = outputs(rows, zip(u[:6], v[:6], strict=True))
    for _ in range(2):
        scores = np.hstack([tables.transform_many(u[:6]), tables.transform_y_many(v[:6])])
        assert_allclose(scores, expected, atol=1e-8)


@each(ESTIMATORS)
def test_a_bad_array_is_refused_and_changes_nothing(make):
    model = fitted(make(), ARRAYS[:20])
    before = frozen(model)
    for event, target, cause in [
        (np.ones(6), y[0], "x is an array of length 6.*length 5"),
        (x[0], y[0, :3], "y is an array of length 3.*length 4"),
        (x[:1], y[0], r"one dimension.*\(1, 5\)"),
        (np.full(5, math.inf), y[0], "inf"),
        (np.arange(5).astype("datetime64[ns]"), y[0], "not a number"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.learn_one(event, target)
    with pytest.raises(ValueError, match="length 4"):
        outputs(model, [(np.ones(4), y[0])])
    assert frozen(model) == before


def test_a_bad_value_refuses_a_small_table_whole():
    model = CCA(x_lags=[0, 1])
    model.learn_many(x[:70], y[:70])
    before = frozen(model)
    with pytest.raises(ValueError, match="inf"):
        model.learn_many(np.vstack([x[:3], np.full(5, math.inf)]), y[:4])
    assert frozen(model) == before


def test_a_table_of_another_width_warns():
    with pytest.warns(UserWarning, match="4 columns.*arrays of 5"):
        fitted(CCA(), ARRAYS).transform_many(x[:, :4])


@pytest.mark.slow
@pytest.mark.parametrize("make", [partial(CCA, x_lags=[0, 1]), partial(MSGCCA, y_lags=[1])])
@pytest.mark.parametrize("first", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("then", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_under_lags_by_view_it_is_refused_and_changes_nothing(make, first, then):
    model = make()
    model.learn_many(first(x), first(y))
    model.refresh()
    before = frozen(model)
    for method, tables, cause in [
        (model.learn_many, (x[:, :4], y), "X has 4 columns.*arrays of 5"),
        (model.learn_many, (x, x), "y has 5 columns.*arrays of 4"),
        (model.transform_many, (np.c_[x, x],), "X has 10 columns"),
        (model.transform_y_many, (y[:, :2],), "y has 2 columns"),
    ]:
        with pytest.raises(ValueError, match=cause):
            method(*map(then, tables))
    with pytest.raises(ValueError, match="length 4"):
        model.learn_one(x[0, :4], y[0])
    assert frozen(model) == before


def test_so_is_an_array_after_named_channels():
    model = CCA(x_lags=[0, 1])
    model.learn_many(frame(x, "x"), y)
    before = frozen(model)
    for method, given in ((model.learn_many, np.s_[:]), (model.learn_one, 0)):
        with pytest.raises(ValueError, match=r"given \[0, 1, 2, 3\].*learned \['x0'"):
            method(x[given, :4], y[given])
    assert frozen(model) == before


def test_a_star_takes_every_column():
    model = CCA(y_features="*", lags=1)
    model.learn_many(x)
    assert list(model.y_weights) == [0, 1, 2, 3, 4]


@pytest.mark.slow
@each(TRANSFORMERS)
def test_targets_of_every_kind_are_transformed_as_tables(make):
    labels = pd.Series(np.where(y[:, 0] > 0, "up", "down"), index=range(5, 305))
    for targets, events in [
        (frame(y, "y"), frame(y, "y").to_dict("records")),
        (labels, labels),
        (pl.Series(y[:, 0]), y[:, 0]),
        (list(labels), labels),
    ]:
        model = make(1)
        model.learn_many(x, targets)
        scores = model.transform_y_many(targets)
        assert_allclose(np.ravel(scores), [model.transform_y_one(e)["cca_y0"] for e in events])
        assert targets is not labels or scores.index.equals(labels.index)


def test_sparse_targets_are_not_made_dense():
    tags, model = sparse.random_array((200, 3000), density=0.003, rng=0, format="csr"), WideCCA(1)
    model.learn_many(tags, tags)
    expected = model.transform_y_one(
        dict(zip(tags[[3]].indices.tolist(), tags[[3]].data, strict=True))
    )
    assert model.transform_y_many(tags)[3] == pytest.approx(list(expected.values()))


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame.copy, pl.from_pandas])
def test_a_recording_is_split_into_sources_and_put_back(convert):
    names = ["Fz", "C3", "Cz", "A2", "O1"]
    scalp = convert(pd.DataFrame(x.cumsum(axis=0), columns=names))
    model = CCA(None, x_features="*", y_features="*", x_lags=[1], l2=0)
    model.learn_many(scalp)
    rebuilt = model.inverse_transform_many(y_scores=model.transform_y_many(scalp))
    assert type(rebuilt) is type(scalp)
    assert list(getattr(rebuilt, "columns", names)) == names
    assert_allclose(rebuilt, scalp, atol=1e-8)


def test_the_first_view_comes_back_under_its_lagged_names():
    model = CCA(x_lags=[0, 1])
    model.learn_many(table := frame(x[:, :2], "x")[["x1", "x0"]], y)
    rebuilt = model.inverse_transform_many(model.transform_many(table))
    assert list(rebuilt) == ["x1", "x0", Lagged("x1", 1), Lagged("x0", 1)]


@each(EXPLAINED)
def test_tables_of_scores_give_what_their_rows_give(make):
    model = fitted(make(), ARRAYS)
    u, v = model.transform_many(x[:8]), model.transform_y_many(y[:8])
    u[2, 0] = u[3] = math.nan
    keys = ["cca_x0", "cca_x1", "cca_y0", "cca_y1"]
    rows = [model.inverse_transform_one(dict(zip(keys, row, strict=True))) for row in np.c_[u, v]]
    assert_allclose(model.inverse_transform_many(u, v), pd.DataFrame(rows))
    assert_allclose(model.inverse_transform_many(u)[3], list(model.x_means.values()))


@pytest.mark.parametrize(
    ("scores", "cause"),
    [
        ((), "needs x_scores"),
        ((np.ones((3, 4)),), "2 components.*4 columns"),
        ((pd.DataFrame({"cca_y0": [1.0]}),), "x_scores.*'cca_x0'"),
        ((np.ones((3, 2)), np.ones((4, 2))), "3 rows.*4"),
        ((np.full((1, 2), math.inf),), "inf"),
    ],
)
def test_bad_tables_of_scores_are_refused(scores, cause):
    with pytest.raises(ValueError, match=cause):
        fitted(CCA(), ARRAYS[:50]).inverse_transform_many(*scores)


@pytest.mark.slow
@each(
    ESTIMATORS
    | {
        "lagged": partial(CCA, x_lags=[0, 3], y_lags=[1]),
        "screened": partial(CCA, max_deviation=4),
        "window": partial(CCA, window_size=200),
        "fading": partial(CCA, fading_factor=0.01),
    }
)
@pytest.mark.parametrize("seed", range(3))
def test_arrays_of_any_height_and_order_teach_what_frames_do(make, seed):
    rng, (xs, ys) = np.random.default_rng(seed), gaussian(2500)
    xs = np.where(rng.random(xs.shape) < 0.01 * (seed == 2), math.nan, xs)
    by_arrays, by_frames = make(), make()
    cuts = np.cumsum(rng.choice([1, 2, 16, 70, 700], 40))
    for rows in np.split(np.arange(len(xs)), cuts[cuts < len(xs)]):
        order, weight = rng.choice(["C", "F"]), rng.choice([None, 2.0])
        by_arrays.learn_many(
            np.array(xs[rows], order=order), np.array(ys[rows], order=order), weight
        )
        by_frames.learn_many(pd.DataFrame(xs[rows]), pd.DataFrame(ys[rows]), weight)
    assert frozen(by_arrays) == frozen(by_frames)


def test_a_tall_array_with_a_bad_value_is_refused_whole():
    model = CCA(x_lags=[0, 1])
    model.learn_many(x[:20], y[:20])
    before, bad = frozen(model), np.vstack([x, np.full(x.shape[1], math.inf)])
    with pytest.raises(ValueError, match="inf"):
        model.learn_many(bad, np.vstack([y, y[:1]]))
    assert frozen(model) == before
