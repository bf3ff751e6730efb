"""Sample weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import linear_model, preprocessing

from river_cca import CCA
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


@pytest.mark.parametrize("fading", [None, 0.05])
def test_a_weight_counts_as_repeats(fading):
    stream = pairs(*gaussian(60))
    weighted = [(x, y, 1 + t % 3) for t, (x, y) in enumerate(stream)]
    repeated = [(x, y) for x, y, w in weighted for _ in range(w)]
    first, second = (fitted(CCA(fading_factor=fading), s) for s in (weighted, repeated))
    assert_allclose(outputs(first, stream), outputs(second, stream), atol=1e-9)


@each(VARIANTS)
def test_weight_zero_changes_nothing(make):
    model = fitted(make(), factorial(5))
    before = frozen(model)
    model.learn_one({"a": 50.0, "new": 1.0}, {"p": 3.0}, w=0)
    model.learn_one({"a": 50.0}, {"p": 3.0}, w=0.0)
    assert frozen(model) == before


@pytest.mark.slow
@each(TRANSFORMERS)
def test_heavier_events_decide_the_direction(make):
    rng = np.random.default_rng(0)
    stream = []
    for t in range(3000):
        x = {"heavy": rng.normal(), "light": rng.normal()}
        key, w = ("light", 0.1) if t % 4 else ("heavy", 5.0)
        stream.append((x, x[key] + 0.3 * rng.normal(), w))
    weights = fitted(make(1), stream).x_weights
    assert abs(weights["heavy"][0]) > 5 * abs(weights["light"][0])


@pytest.mark.parametrize("y_features", [None, "y*"])
def test_weights_pass_through_a_pipeline(y_features):
    inner, alone = CCA(y_features=y_features), CCA(y_features=y_features)
    pipeline = inner | preprocessing.StandardScaler() | linear_model.LinearRegression()
    for t, (x, y) in enumerate(pairs(*gaussian(50))):
        pipeline.learn_one(x | y, y["y0"], w=1 + t % 4)
        alone.learn_one(x | y, y["y0"], w=1 + t % 4)
    inner.refresh()
    assert inner.correlations == pytest.approx(alone.correlations)
