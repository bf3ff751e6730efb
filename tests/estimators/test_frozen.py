"""A `Frozen` reads as its model did, from any thread, and after a pickle or JSON."""

import copy
import json
import pickle
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from river import base, linear_model
from scipy import sparse

from river_cca import CCA, MSGCCA, Frozen, KernelCCA, MultiCCA, WideCCA
from tests.fixtures.write import FROZEN, frozen_answers
from tests.support import (
    ROOT,
    TRANSFORMERS,
    each,
    fitted,
    frame,
    gaussian,
    pairs,
    warned,
    with_gaps,
)

MODELS = TRANSFORMERS | {
    "kernel": partial(KernelCCA, n_landmarks=24),
    "screened": partial(CCA, max_deviation=4, steady=True, prefix="p"),
    "partial": partial(CCA, confounders=["x4"]),
    "few features": partial(CCA, n_nonzero=2, window_size=100),
    "beyond the rank": partial(CCA, 9, absent="mean", fading_factor=0.01),
    "of events": partial(MSGCCA, x_features="x*", y_features="y*"),
}
ROUTES = {
    "as made": lambda frozen: frozen,
    "pickle": lambda frozen: pickle.loads(pickle.dumps(frozen)),
    "JSON": lambda frozen: Frozen.from_json(frozen.to_json()),
    "clone": lambda frozen: frozen.clone(),
}
X, Y = (with_gaps(view, 0.05) for view in gaussian(200))
STREAM = pairs(X, Y)


def trained(make, n=150):
    model = make()
    return fitted(model, STREAM[:n] if model._supervised else [(x | y,) for x, y in STREAM[:n]])


def answers(model):
    """To events with gaps, a spike, an absent key and a new one."""
    found = []
    for t, (x, y) in enumerate(STREAM[150:170]):
        x = [x, x | {"x0": 99.0}, x | {"new": 1.0}, dict(list(x.items())[1:])][t % 4]
        found += [*model.transform_one(x).values(), *model.transform_y_one(y, x).values()]
        found.append(model.similarity_one(x, y))
    tables = frame(X, "x"), frame(Y, "y")
    return np.r_[
        found,
        model.correlations,
        model.transform_many(tables[0]).to_numpy().ravel(),
        model.transform_y_many(tables[1], tables[0]).to_numpy().ravel(),
    ]


@pytest.mark.slow
@each(MODELS)
@pytest.mark.parametrize("n", [0, 1, 150])
def test_it_gives_the_outputs_of_that_moment(make, n):
    model = trained(make, n)
    frozen, expected = model.freeze(), answers(model)
    assert list(frozen.transform_one(STREAM[0][0])) == list(model.transform_one(STREAM[0][0]))
    fitted(model, [(x | y | {"later": 1.0}, y) for x, y in STREAM])
    frozen.learn_one(*STREAM[0])
    frozen.learn_many(X, Y)
    for route in ROUTES.values():
        assert_allclose(answers(route(frozen)), expected, atol=1e-9)


@pytest.mark.parametrize("route", ROUTES)
def test_several_views(route):
    model = trained(partial(MultiCCA, {"a": "x[01]", "b": "y*", "c": None}))
    frozen, event = ROUTES[route](model.freeze()), STREAM[0][0] | STREAM[0][1]
    assert frozen.transform_one(event) == pytest.approx(model.transform_one(event), abs=1e-9)
    with pytest.raises(ValueError, match="MultiCCA"):
        frozen.similarity_one(event)


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
def test_text_against_labels_with_words_newer_than_the_snapshot(route):
    rng = np.random.default_rng(0)
    texts = [
        (Counter(rng.integers(c * 300, 900, 6).tolist()), "abc"[c])
        for c in rng.integers(3, size=700)
    ]
    model = fitted(WideCCA(None), texts)
    model.learn_one({5000: 1}, "a")
    frozen, table = ROUTES[route](model.freeze()), sparse.random(20, 5001, 0.01, random_state=0)
    expected = model.similarity_many(table, list("abc"))
    fitted(model, texts[::-1])
    assert_allclose(frozen.similarity_many(table, list("abc")), expected, atol=1e-9)


def test_keys_that_the_model_did_not_learn_may_hold_anything():
    model = fitted(
        CCA(x_features=lambda key: key[0] == "x"), [(x | {"id": "a"}, y) for x, y in STREAM]
    )
    frozen, x = Frozen.from_json(model.freeze().to_json()), STREAM[0][0]
    assert frozen.transform_one(x | {"id": "b", "note": []}) == pytest.approx(
        model.transform_one(x)
    )
    with pytest.raises(ValueError, match="'x0' is 'text'"):
        frozen.transform_one(x | {"x0": "text"})


def test_it_warns_of_an_absent_reading_as_its_model_would():
    frozen = Frozen.from_json(fitted(CCA(), pairs(X + 100, Y)).freeze().to_json())
    with warned() as messages:
        frozen.transform_one({"x0": 100.0})
    assert ['absent="mean"' in message for message in messages] == [True]


@pytest.mark.slow
@each({name: MODELS[name] for name in ("CCA", "kernel", "screened")})
def test_threads_read_it_without_a_lock_while_the_model_learns(make):
    model = trained(make)
    frozen, expected, interval = model.freeze(), answers(model), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(5) as pool:
            pool.submit(fitted, model, STREAM)
            found = list(pool.map(answers, [frozen] * 8))
    finally:
        sys.setswitchinterval(interval)
    assert_allclose(found, [expected] * 8, atol=1e-9)


def test_it_is_a_step_of_a_pipeline():
    x, y = gaussian(300)
    frozen, labels = fitted(CCA(), pairs(x, y)).freeze(), pd.Series(y[:, 0] > 0)
    by_event, by_table = ((frozen | linear_model.LogisticRegression()).clone() for _ in range(2))
    for (event, _), label in zip(pairs(x, y), labels, strict=True):
        by_event.learn_one(event, label)
    by_table.learn_many(frame(x, "x"), labels)
    assert isinstance(frozen, base.Transformer)
    assert len(repr(by_event)) < 1000
    for pipeline in (by_event, by_table):
        assert (pipeline.predict_many(frame(x, "x")) == labels).mean() > 0.6


@pytest.mark.parametrize("lags", [{"lags": 1}, {"x_lags": [1]}, {"y_lags": [0, 2]}], ids=str)
def test_lags_are_refused_by_name(lags):
    with pytest.raises(ValueError, match="lags, x_lags or y_lags"):
        CCA(**lags).freeze()


# JSON


@pytest.mark.parametrize("name", FROZEN)
def test_stored_json_gives_what_it_gave(name):
    folder = ROOT / "tests" / "fixtures" / "json_1"
    expected = json.loads((folder / "expected.json").read_text())[name]
    frozen = Frozen.from_json((folder / f"{name}.json").read_bytes())
    assert_allclose(frozen_answers(frozen), expected, atol=1e-9)


def test_integer_keys_stay_integers_and_others_are_refused():
    model = CCA()
    model.learn_many(X, Y)
    assert_allclose(
        Frozen.from_json(model.freeze().to_json()).transform_many(X), model.transform_many(X)
    )
    model.learn_one({("a", 1): 1.0}, {0: 1.0})
    with pytest.raises(ValueError, match=r"\('a', 1\), a tuple"):
        model.freeze().to_json()


TEXT = trained(partial(KernelCCA, n_landmarks=3)).freeze().to_json()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT[: len(TEXT) // 2], "cut short"),
        ("", "cut short"),
        (None, "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[1]", "not a Frozen"),
        (TEXT.replace('"version": 1', '"version": 2'), "version 2.*Upgrade"),
        (
            TEXT.replace('"mean": [', '"mean": [0, '),
            "'mean' must be an array of finite numbers, 15",
        ),
        (TEXT.replace('"gamma": ', '"gamma": NaN, "other": '), r"'kernel.views\[0\].gamma'"),
        (TEXT.replace('"weights"', '"other"'), "'weights' must be there"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_bad_json_is_refused_by_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        Frozen.from_json(text)


def places(part, path=()):
    inner = (
        part.items()
        if isinstance(part, dict)
        else enumerate(part[:2] if isinstance(part, list) else [])
    )
    return [path] * bool(path) + [
        place for key, value in inner for place in places(value, (*path, key))
    ]


DOCUMENT = json.loads(TEXT)
ODD = [None, True, -1, 0, 2, 10**30, 1.5, "", "x", [], [[]], [None], {}, "deleted"]


@pytest.mark.slow
@pytest.mark.parametrize("value", ODD, ids=repr)
@given(path=st.sampled_from(places(DOCUMENT)))
def test_json_with_any_field_spoiled_is_refused_or_can_be_read(value, path):
    part = document = copy.deepcopy(DOCUMENT)
    for key in path[:-1]:
        part = part[key]
    if value == "deleted":
        del part[path[-1]]
    else:
        part[path[-1]] = value
    try:
        frozen = Frozen.from_json(json.dumps(document))
    except ValueError as error:
        assert "Frozen" in str(error)
    else:
        assert np.isfinite(list(frozen.transform_one(STREAM[0][0]).values())).all()
