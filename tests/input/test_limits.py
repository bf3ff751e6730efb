"""Too many features, and how state grows with them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from river_cca import CCA, MSGCCA, CCARegressor, WideCCA
from tests.support import TRANSFORMERS, VARIANTS, each, factorial, fitted, frozen, leaves


@each(VARIANTS)
def test_a_leaking_id_is_refused_at_the_limit(make):
    stream = factorial(2)
    model = fitted(
        make(max_features=20), [(x | {f"id{t}": 1}, y) for t, (x, y) in enumerate(stream)]
    )
    before, (x, y) = frozen(model), stream[0]
    with pytest.raises(ValueError, match=r"max_features=20.*'id99'.*x_features.*raise"):
        model.learn_one(x | {"id99": 1}, y)
    assert frozen(model) == before
    model.learn_one(x, y)
    model.mutate({"max_features": 21})
    model.learn_one(x | {"id99": 1}, y)
    assert model.n_samples == 18


@pytest.mark.slow
@pytest.mark.parametrize("kind", [CCA, MSGCCA])
def test_one_huge_input_is_refused_and_points_to_widecca(kind):
    model = kind()
    with pytest.raises(ValueError, match="WideCCA"):
        model.learn_one(dict.fromkeys(range(100_000), 1.0), 1.0)
    with pytest.raises(ValueError, match="WideCCA"):
        model.learn_many(pd.DataFrame(np.ones((1, 5000))), [1.0])
    with pytest.raises(ValueError, match="WideCCA"):
        model.learn_many(pd.DataFrame({"a": range(5000)}), [f"id{t}" for t in range(5000)])
    assert frozen(model) == frozen(kind())


@pytest.mark.parametrize(
    ("model", "has_many_lags"),
    [
        (CCA(x_lags=[0, 1]), True),
        (CCA(lags=1), True),
        (CCA(x_lags=[0]), False),
        (MSGCCA(y_lags=[3]), False),
        (CCA(confounders=[0]), False),
        (CCARegressor(), False),
    ],
)
def test_the_advice_is_only_what_would_help(model, has_many_lags):
    with pytest.raises(ValueError, match="raise max_features") as refusal:
        model.learn_one(np.ones(5000), 1.0)
    assert "WideCCA" not in str(refusal.value)
    assert ("lower lags" in str(refusal.value)) == has_many_lags


@pytest.mark.slow
def test_ids_outside_both_views_are_not_hoarded():
    model = CCA(x_features="a", y_features="b")
    for t in range(5000):
        model.learn_one({"a": t % 3, "b": t % 3, f"id{t}": "text"})
    assert len(model._engine.schema.index(False)) < 1100
    assert model.correlations[0] == pytest.approx(1)


@pytest.mark.slow
@each({name: make for name, make in TRANSFORMERS.items() if make is WideCCA or "low" in name})
def test_wide_estimators_hold_no_square_matrix(make):
    rng, width = np.random.default_rng(0), 5000
    draws = rng.integers(width, size=(300, 2, 50)).tolist()
    model = fitted(make(), [(dict.fromkeys(x, 1), dict.fromkeys(y, 1)) for x, y in draws])
    shapes = [v.shape for _, v in leaves(model.__getstate__()) if isinstance(v, np.ndarray)]
    assert max(map(np.prod, shapes)) <= 64 * width


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (CCA, {"n_components": 10**6}),
        (WideCCA, {"n_components": 10**6}),
        (CCA, {"window_size": 10**400}),
        (MSGCCA, {"rank": 10**30}),
        (MSGCCA, {"whitening_rank": 10**30}),
        (WideCCA, {"preconditioner_rank": 10**30}),
    ],
)
def test_an_absurd_size_is_refused_with_the_limit(kind, options):
    with pytest.raises(ValueError, match=rf"{next(iter(options))} must be .*\d,\d{{3}}, not"):
        kind(**options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (CCA, {"window_size": 10**12}),
        (CCA, {"x_features": range(10**9)}),
        (CCA, {"x_features": range(10**30)}),
        (CCA, {"n_nonzero": 10**30}),
        (MSGCCA, {"rank": 10**9}),
        (MSGCCA, {"whitening_rank": 10**9}),
        (WideCCA, {"preconditioner_rank": 10**9}),
    ],
    ids=str,
)
def test_a_size_that_the_stream_never_reaches_costs_nothing(kind, options):
    tracemalloc.start()
    model = kind(**options).clone()
    for x, y in factorial(20):
        model.learn_one({0: x["a"], 1: x["b"], "note": 1.0}, y)
    model.mutate({"l2": 0.0})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.correlations[0] == pytest.approx(0.8, abs=0.05)
    assert peak < 2**22
