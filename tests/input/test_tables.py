"""Arrays, Arrow tables and categorical targets."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, CCARegressor
from tests.support import (
    ESTIMATORS,
    TRANSFORMERS,
    each,
    fitted,
    frame,
    frozen,
    gaussian,
    with_gaps,
)


@pytest.mark.slow
@each(TRANSFORMERS)
def test_arrow_is_read_as_pandas_is(make):
    x, y = gaussian(100)
    X = frame(with_gaps(x, 0.1), "x").assign(
        big=2**60 + 2**20 * np.arange(100) + 1, flag=x[:, 0] > 0
    )
    weights, arrow, pandas = 1 + np.arange(100) % 2, make(1), make(1)
    arrow.learn_many(pa.table(X), pa.array(y[:, 0]), pa.chunked_array([weights]))
    pandas.learn_many(X, pd.Series(y[:, 0]), pd.Series(weights))
    assert frozen(arrow) == frozen(pandas)
    assert_allclose(arrow.transform_many(pa.table(X))["cca_x0"], pandas.transform_many(X)["cca_x0"])


@pytest.mark.slow
@each(TRANSFORMERS)
def test_an_array_names_its_features_by_position(make):
    (x, y), model = gaussian(100), make()
    model.learn_many(x, y)
    rows = [(dict(enumerate(a)), dict(enumerate(b))) for a, b in zip(x, y, strict=True)]
    expected = fitted(make(), rows)
    scores = model.transform_many(x)
    assert (type(scores), list(model.x_weights)) == (np.ndarray, [0, 1, 2, 3, 4])
    assert_allclose(scores, [list(expected.transform_one(a).values()) for a, _ in rows], atol=1e-9)


@pytest.mark.slow
@each(ESTIMATORS)
def test_masked_means_missing(make):
    x, y = (with_gaps(view, 0.1) for view in gaussian(100))
    hidden = [np.ma.array(np.nan_to_num(v, nan=np.inf), mask=np.isnan(v)) for v in (x, y[:, 0])]
    masked, plain = make(1), make(1)
    masked.learn_many(*hidden)
    plain.learn_many(x, y[:, 0])
    assert frozen(masked) == frozen(plain)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table, lambda d: np.c_[d["a"]]])
def test_predictions_before_learning_have_a_row_for_each_row(convert):
    assert CCARegressor().predict_many(convert({"a": [1.0, 2.0, 3.0]})).shape == (3, 0)


def classes():
    labels = np.arange(300) % 3
    return frame(gaussian(300)[0] + 4 * np.eye(5)[labels], "x"), labels


@pytest.mark.parametrize(
    "convert",
    [
        pd.Categorical,
        lambda labels: pd.Series(labels, dtype="category"),
        lambda labels: pl.Series(labels.astype(str), dtype=pl.Enum(["0", "1", "2"])),
        lambda labels: pa.array(labels).dictionary_encode(),
    ],
)
def test_a_categorical_target_is_classes(convert):
    (X, labels), model = classes(), CCA()
    with warnings.catch_warnings(action="error"):
        model.learn_many(X, convert(labels))
    assert len(model.y_weights) == 3
    assert model.correlations[1] > 0.7


@pytest.mark.slow
@each(ESTIMATORS)
@pytest.mark.parametrize("by_frame", [False, True])
def test_integers_are_numbers_with_one_warning(make, by_frame):
    (X, labels), model = classes(), make()
    with pytest.warns(UserWarning, match="One number gives one component") as caught:
        for _ in range(2):
            if by_frame:
                model.learn_many(X[:30], labels[:30])
            else:
                fitted(model, zip(X[:30].to_dict("records"), labels[:30].tolist(), strict=True))
    assert (len(caught), list(model.y_weights)) == (1, ["y"])
