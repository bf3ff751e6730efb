"""Batches give the same model and the same outputs as their rows."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA
from river_cca.input.frames import CHUNK_VALUES
from tests.support import (
    TRANSFORMERS,
    VARIANTS,
    each,
    factorial,
    fitted,
    frozen,
    gaussian,
    outputs,
    pairs,
)

libraries = pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])


def frames(library, stream):
    return [library.DataFrame(list(view)) for view in zip(*stream, strict=True)]


@pytest.mark.slow
@each(VARIANTS)
@libraries
@pytest.mark.parametrize("sizes", [[1, 3, 4] * 10, [100, 1, 0, 300]])
def test_batches_equal_rows(make, library, sizes):
    stream = factorial(60)[: sum(sizes)]
    model, (X, Y) = make(), frames(library, stream)
    for end, size in zip(np.cumsum(sizes).tolist(), sizes, strict=True):
        model.learn_many(X[end - size : end], Y[end - size : end])
    assert model.n_samples == len(stream)
    assert_allclose(outputs(model, stream), outputs(fitted(make(), stream), stream), atol=1e-9)


@pytest.mark.slow
@libraries
def test_a_batch_of_several_chunks_equals_its_rows(library):
    stream, model = pairs(*gaussian(CHUNK_VALUES // 8 + 7)), CCA()
    model.learn_many(*frames(library, stream))
    expected = outputs(fitted(CCA(), stream), stream[:50])
    assert_allclose(outputs(model, stream[:50]), expected, atol=1e-9)


@pytest.mark.slow
@libraries
@pytest.mark.parametrize("absent", ["zero", "mean"])
@pytest.mark.parametrize("gap", [False, True])
def test_batches_with_offsets_gaps_and_changing_columns(library, absent, gap):
    x, y = gaussian(400)
    x += 1e6
    if gap:
        x[7::13, 2] = math.nan
    stream, model = [], CCA(absent=absent)
    for start, dropped in [(0, "x0"), (100, "x1"), (200, None), (300, "x0")]:
        part = pairs(x[start : start + 100], y[start : start + 100])
        part = [({k: v for k, v in a.items() if k != dropped}, b) for a, b in part]
        model.learn_many(*frames(library, part))
        stream += part
    expected = outputs(fitted(CCA(absent=absent), stream), stream)
    assert_allclose(outputs(model, stream), expected, atol=1e-7)


@libraries
@pytest.mark.parametrize("target", [float, bool, str, lambda v: None if v < -1 else v])
def test_a_series_as_the_target(library, target):
    x, y = gaussian(100, [0.9], (3, 1))
    values = [target(v if target not in (bool, str) else v > 0) for v in y[:, 0].tolist()]
    events = [event for event, _ in pairs(x, y)]
    model = CCA(1)
    model.learn_many(library.DataFrame(events), library.Series(values))
    rows = [(x, math.nan if v is None else v) for x, v in zip(events, values, strict=True)]
    assert model.correlations == pytest.approx(fitted(CCA(1), rows).correlations)


@libraries
def test_weights_for_a_batch(library):
    stream, weights, model = pairs(*gaussian(90)), np.arange(90) % 3, CCA()
    model.learn_many(*frames(library, stream), w=library.Series(weights))
    expected = fitted(CCA(), [(*event, w) for event, w in zip(stream, weights, strict=True)])
    assert model.correlations == pytest.approx(expected.correlations)
    assert model.n_samples == 60


@pytest.mark.slow
@each(TRANSFORMERS)
@libraries
def test_transform_many_equals_transform_one(make, library):
    events = [x | y for x, y in pairs(*(view + 3 for view in gaussian(100)))]
    model = fitted(make(y_features="y*"), [(event,) for event in events])
    probes = [{k: v for k, v in e.items() if k != "x1"} | {"new": 1.0} for e in events[:5]]
    probes[2]["y0"] = None
    result = model.transform_many(library.DataFrame(probes))
    expected = [model.transform_one(probe) for probe in probes]
    assert isinstance(result, library.DataFrame)
    assert list(result.columns) == list(expected[0])
    assert_allclose(result.to_numpy(), [list(row.values()) for row in expected], atol=1e-12)


def test_pandas_keeps_its_index_and_may_have_any_labels_and_dtypes():
    X = pd.DataFrame(
        {
            0: pd.array([1, None, 4, 2], "Int64"),
            ("a", 1): pd.array([True, False, None, True], "boolean"),
            "sparse": pd.arrays.SparseArray([0, 0, 3, 1]),
            "objects": pd.array([1, 2.5, None, True], object),
        },
        index=[9, 9, 2, 5],
    )
    copy, y, model = X.copy(), [1.0, 3.0, 2.0, 0.0], CCA(1)
    model.learn_many(X, y)
    rows = [dict(zip(X.columns, row, strict=True)) for row in X.itertuples(index=False)]
    reference = fitted(CCA(1), zip(rows, y, strict=True))
    scores = model.transform_many(X)["cca_x0"]
    assert list(scores.index) == [9, 9, 2, 5]
    assert_allclose(scores, [reference.transform_one(row)["cca_x0"] for row in rows])
    pd.testing.assert_frame_equal(X, copy)


@pytest.mark.slow
@each(VARIANTS)
@libraries
@pytest.mark.parametrize("value", [math.inf, 1e200, "3.5"])
def test_a_bad_last_row_refuses_the_whole_batch(make, library, value):
    model = fitted(make(), factorial(2))
    before = frozen(model)
    X, Y = frames(library, [(x | {"new": type(value)(1)}, y) for x, y in factorial(12)])
    X = library.DataFrame({**{k: X[k] for k in X.columns}, "new": [*X["new"][:-1], value]})
    with pytest.raises(ValueError, match="Feature 'new' is"):
        model.learn_many(X, Y)
    assert frozen(model) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((pd.DataFrame({"a": [1, 2]}), [1.0]), "2 rows, but y has 1"),
        ((pd.DataFrame({"a": [1, 2]}), [1.0, 2.0], [1, -1]), "weight"),
        ((pd.DataFrame({"a": [1, 2]}),), "no second view"),
        (([[1, 2], [3, 4]], [1.0, 2.0]), "data frame"),
        ((np.ones(2), [1.0, 2.0]), "two dimensions"),
        ((pl.LazyFrame({"a": [1, 2]}), [1.0, 2.0]), "eager"),
        ((pd.DataFrame({"a": pd.to_datetime(["2020"])}), [1.0]), "Feature 'a' is"),
        ((pd.DataFrame([[1, 2]], columns=["a", "a"]), [1.0]), "unique"),
    ],
)
def test_a_malformed_batch_is_refused(arguments, message):
    model = CCA()
    with pytest.raises(ValueError, match=message):
        model.learn_many(*arguments)
    assert frozen(model) == frozen(CCA())
