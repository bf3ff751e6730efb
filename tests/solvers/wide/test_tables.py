"""Sparse matrices and sparse frames give what their rows give, and are never made dense."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from river_cca import WideCCA
from tests.generators import tables
from tests.solvers.wide.streams import is_sparse, scores
from tests.support import fitted, frozen

X, Y = map(sparse.csr_array, tables.topics(300, 2000, 40))


def dicts(matrix):
    return [{i: v for i, v in enumerate(row) if v} for row in matrix.toarray().tolist()]


def as_frame(matrix):
    return pd.DataFrame.sparse.from_spmatrix(matrix.astype(int))


STREAM = list(zip(dicts(X), dicts(Y), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, as_frame])
def test_a_sparse_table_is_its_rows(kind):
    weights, model = np.arange(300) % 3, WideCCA()
    for part in (slice(0, 170), slice(170, 170), slice(170, None)):
        model.learn_many(kind(X[part]), kind(Y[part]), weights[part])
    rows = fitted(
        WideCCA(), [(*event, w) for event, w in zip(STREAM, weights.tolist(), strict=True)]
    )
    assert is_sparse(model)
    assert frozen(fitted(model, [])) == frozen(rows)
    assert_allclose(model.transform_many(kind(X)), scores(rows, STREAM)[0], atol=1e-12)


@pytest.mark.slow
def test_dense_tables_serve_a_sparse_model_and_sparse_tables_a_dense_one():
    model = fitted(WideCCA(), STREAM[:200])
    model.learn_many(X[200:].toarray(), pd.DataFrame(Y[200:].toarray()))
    expected = scores(fitted(WideCCA(), STREAM), STREAM)[0]
    assert_allclose(abs(fitted(model, []).transform_many(X.toarray())), abs(expected), atol=1e-8)
    narrow = WideCCA()
    narrow.learn_many(X[:, :50], Y)
    assert not is_sparse(narrow)
    assert_allclose(narrow.transform_many(X), narrow.transform_many(X.toarray()), atol=1e-12)


@pytest.mark.slow
def test_a_frame_may_mix_kinds_of_columns():
    frame = as_frame(X[:, :500]).add_prefix("word").join(as_frame(Y).add_prefix("y"))
    frame["length"], frame["id"] = X.sum(axis=1), "text"
    frame["gappy"] = pd.arrays.SparseArray(np.where(np.arange(300) % 4, np.nan, np.arange(300.0)))
    frame["mostly_two"] = pd.arrays.SparseArray(2 * (np.arange(300) % 9 > 0), fill_value=2)
    frame.index += 5
    model, rows = (WideCCA(x_features=lambda k: k[0] not in "iy", y_features="y*") for _ in "ab")
    model.learn_many(frame)
    events = [
        {k: v for k, v in row.items() if v or k in ("gappy", "mostly_two")}
        for row in frame.to_dict("records")
    ]
    expected = list(map(fitted(rows, zip(events)).transform_one, events))
    pd.testing.assert_frame_equal(model.transform_many(frame), pd.DataFrame(expected, frame.index))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrap", "single"),
    [(list, str), (np.array, float), (lambda y: pd.Series(y, dtype="category"), int)],
)
def test_every_kind_of_target(wrap, single):
    labels = [single(i) for i in Y.toarray().argmax(axis=1) % 3]
    model = WideCCA(1)
    model.learn_many(X, wrap(labels))
    targets = labels if single is float else map(str, labels)
    rows = fitted(WideCCA(1), zip(dicts(X), targets, strict=True))
    assert model.correlations == rows.correlations != [0.0]


@pytest.mark.slow
def test_repeated_entries_add_up_and_the_matrix_is_left_alone():
    matrix = sparse.csr_array(([1.0, 2.0], [3, 3], [0, 2]), shape=(1, 9))
    model = fitted(WideCCA(), STREAM)
    assert model.transform_many(matrix)[0].tolist() == list(model.transform_one({3: 3.0}).values())
    assert matrix.nnz == 2


def test_a_bad_table_is_refused_whole():
    model, spoiled = fitted(WideCCA(max_features=3000), STREAM[:50]), X.copy()
    spoiled.data[-1] = np.inf
    before = frozen(model)
    for arguments, message in [
        ((spoiled, Y), f"Feature {X.indices[-1]} is inf"),
        ((X, Y[:10]), "300 rows, but y has 10"),
        ((X, Y, -1), "weight"),
        ((X, None), "no second view"),
        ((X, ["label"] * 300), "earlier targets"),
        ((X.astype(complex), Y), "real numbers"),
        ((sparse.coo_array(np.ones(3)), Y), "two dimensions"),
        ((sparse.eye_array(5000), sparse.eye_array(5000)), "max_features"),
        ((as_frame(X[:, :2]).set_axis(["a", "a"], axis=1), Y), "unique"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.learn_many(*arguments)
    assert frozen(model) == before


@pytest.mark.slow
def test_a_billion_columns_cost_only_their_entries():
    wide = sparse.csr_array((X.data, X.indices * 500_000, X.indptr), shape=(300, 10**9))
    model = WideCCA()
    tracemalloc.start()
    try:
        model.learn_many(wide, Y)
        result = model.transform_many(wide)
        assert tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()
    assert_allclose(result, scores(fitted(WideCCA(), STREAM), STREAM)[0], atol=1e-9)
