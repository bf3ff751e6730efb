"""Arrays and tables of libraries that the package does not know by name."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, CCARegressor
from tests.support import ESTIMATORS, TRANSFORMERS, by_frames, each, frame, frozen, gaussian

X, Y = gaussian(80)


class Tensor:
    """It has NumPy's protocol, and nothing else."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.values, dtype)


@pytest.mark.slow
@each(ESTIMATORS)
@pytest.mark.parametrize("y", [Y, Y[:, 0]], ids=["vectors", "numbers"])
def test_a_tensor_is_learned_as_its_array(make, y):
    models = make(), make()
    for model, wrap in zip(models, (Tensor, np.asarray), strict=True):
        model.learn_many(wrap(X[:40]), wrap(y[:40]), wrap(np.full(40, 2.0)))
        for event, target in zip(X[40:], y[40:], strict=True):
            model.learn_one(wrap(event), wrap(target) if wrap is Tensor else target)
    assert frozen(models[0]) == frozen(models[1])


@each(TRANSFORMERS)
def test_a_tensor_is_read_as_its_array(make):
    model = make()
    model.learn_many(X, Y)
    assert_allclose(model.transform_many(Tensor(X)), model.transform_many(X))
    assert_allclose(model.transform_y_many(Tensor(Y)), model.transform_y_many(Y))
    assert model.transform_one(Tensor(X[0])) == pytest.approx(model.transform_one(X[0]))
    assert model.transform_y_one(Tensor(Y[0])) == pytest.approx(model.transform_y_one(Y[0]))


@pytest.mark.slow
@each(TRANSFORMERS)
def test_a_record_batch_is_a_table_and_comes_back_as_one(make):
    x, y = frame(X, "x"), frame(Y, "y")
    model, expected = make(), make()
    model.learn_many(*map(pa.RecordBatch.from_pandas, (x, y)))
    expected.learn_many(x, y)
    scores = model.transform_many(pa.RecordBatch.from_pandas(x))
    assert isinstance(scores, pa.RecordBatch)
    assert_allclose(scores.to_pandas(), expected.transform_many(x))


def test_a_target_that_never_had_a_value_keeps_its_column():
    model, expected = CCARegressor(None, l2=0), CCARegressor(None, l2=0)
    model.learn_many(X, np.c_[np.full(len(X), np.nan), Y])
    expected.learn_many(X, Y)
    predictions = model.predict_many(X)
    assert np.isnan(predictions[:, 0]).all()
    assert_allclose(predictions[:, 1:], expected.predict_many(X))


def test_numpys_bools_are_flags():
    assert frozen(by_frames(CCA(steady=np.True_, scale=np.False_), X, Y)) == frozen(
        by_frames(CCA(steady=True, scale=False), X, Y)
    )
