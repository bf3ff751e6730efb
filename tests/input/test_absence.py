"""A key that is absent in another sense than `absent` says gets one warning, and no other does."""

import pickle
from collections import Counter
from functools import partial

import dask.bag
import numpy as np
import pandas as pd
import pytest
from river import datasets, feature_extraction

from river_cca import CCA, CCADetector, CCARegressor, MultiCCA, ProcessMonitor, WideCCA, distributed
from tests.support import ESTIMATORS, TRANSFORMERS, each, fitted, frame, pairs, plain_g, warned

OF_EVENTS = {name: partial(make, y_features="y*") for name, make in ESTIMATORS.items()} | {
    "multi": partial(MultiCCA, {"a": "x[0-4]", "b": "y*", "c": None}),
    "lags": partial(CCA, y_features="y*", lags=1),
    "window": partial(CCA, y_features="y*", window_size=100),
    "monitor": partial(ProcessMonitor, lags=0, absent="zero"),
}


def readings(n=300, seed=0):
    x, y = plain_g(n, seed)
    return pairs(x + 100, y + 100)


def joined(stream):
    return [(x | y,) for x, y in stream]


def without(event, *keys):
    return {key: value for key, value in event.items() if key not in keys}


def assert_one(messages, way_out='absent="mean"'):
    assert len(messages) == 1
    assert way_out in messages[0]


@pytest.mark.slow
@each(OF_EVENTS)
@pytest.mark.parametrize("first", [0, 20, 250])
def test_a_reading_that_is_left_out(make, first):
    stream = joined(readings())
    for t in range(first, len(stream), 50):
        stream[t] = (without(stream[t][0], "x0"),)
    with warned() as messages:
        fitted(make(), stream)
    assert_one(messages)
    assert "'x0'" in messages[0]


@pytest.mark.slow
@each(ESTIMATORS)
def test_a_second_view_that_is_left_out(make):
    stream = [(x, {} if t % 20 == 19 else y) for t, (x, y) in enumerate(readings())]
    with warned() as messages:
        fitted(make(), stream)
    assert_one(messages)


@pytest.mark.slow
@each(ESTIMATORS)
@pytest.mark.parametrize("n_sensors", [2, 3])
def test_views_that_arrive_as_separate_events(make, n_sensors):
    rng, levels = np.random.default_rng(0), {"a": (20, 1), "b": (50, 2), "c": (-30, 1)}
    keys = list(levels)[:n_sensors] * 50
    with warned() as messages:
        fitted(make(y_features=["b"]), [({key: rng.normal(*levels[key])},) for key in keys])
    assert_one([message for message in messages if "first event" not in message])


@pytest.mark.slow
@each(ESTIMATORS)
def test_a_sensor_that_comes_late(make):
    stream = [(x if t >= 200 else without(x, "x3"), y) for t, (x, y) in enumerate(readings())]
    with warned() as messages:
        fitted(make(), stream)
    assert_one(messages)


def test_a_reading_among_words():
    rng = np.random.default_rng(0)
    stream = [
        (dict.fromkeys(rng.choice(600, 5).tolist(), 1) | {"heat": rng.normal(100)}, {"y": t % 3})
        for t in range(1500)
    ]
    with warned() as messages:
        model = fitted(WideCCA(), stream)
    assert not messages
    for action in ("learn_one", "transform_one"):
        loaded = fitted(pickle.loads(pickle.dumps(model)), stream[:3])
        loaded.transform_one(stream[0][0])
        with warned() as messages:
            getattr(loaded, action)(
                without(stream[0][0], "heat"), *[{"y": 1}] * (action == "learn_one")
            )
        assert_one(messages)


def test_a_renamed_key_when_predicting():
    stream = list(datasets.TrumpApproval())
    model = pickle.loads(pickle.dumps(fitted(CCARegressor(None), stream)))
    x = stream[-1][0]
    model.predict_one(x)
    with warned() as messages:
        for _ in range(3):
            model.predict_one(without(x, "ordinal_date") | {"date": x["ordinal_date"]})
    assert_one(messages)
    assert "'ordinal_date'" in messages[0]


@pytest.mark.slow
@each(TRANSFORMERS)
@pytest.mark.parametrize("method", ["transform_one", "transform_y_one"])
@pytest.mark.parametrize("is_table", [False, True])
def test_every_read_checks_its_own_view(make, method, is_table):
    stream = readings(100)
    model, event = fitted(make(), stream), stream[0][method == "transform_y_one"]
    read = getattr(model, method.replace("one", "many") if is_table else method)
    wrap = (lambda one: pd.DataFrame([one])) if is_table else dict
    with warned() as messages:
        read(wrap(event))
        assert not messages
        read(wrap(without(event, "x1", "y1")))
    assert_one(messages)


def test_a_detector_checks_both_views():
    stream = joined(readings(100))
    for model in (CCADetector(y_features="y*"), ProcessMonitor(absent="zero")):
        fitted(model, stream).score_one(*stream[0])
        with warned() as messages:
            model.score_one(without(stream[0][0], "y1"))
        assert_one(messages)


def test_a_view_that_a_read_does_not_use_may_be_left_out():
    stream = readings(100)
    regressor, model = (
        fitted(make(y_features="y*"), joined(stream)) for make in (CCARegressor, CCA)
    )
    with warned() as messages:
        regressor.predict_one(stream[0][0])
        model.transform_y_one(stream[0][1])
    assert not messages


@pytest.mark.parametrize("lacking", [0, 1])
@pytest.mark.parametrize("route", ["frames", "merging", "dask"])
def test_a_part_that_lacks_a_column(route, lacking):
    x, y = plain_g(200)
    table = frame(x + 100, "x").join(frame(y, "y"))
    parts = [table[:100], table[100:]]
    parts[lacking] = parts[lacking].drop(columns="x2")
    model = CCA(y_features="y*")
    with warned() as messages:
        if route == "dask":
            events = [event for part in parts for event in part.to_dict("records")]
            distributed.fit(model, dask.bag.from_sequence(events, npartitions=4), scheduler="sync")
        for part in parts * (route != "dask"):
            other = model.clone() if route == "merging" else model
            other.learn_many(part)
            if other is not model:
                model.merge(other)
    assert_one(messages)


def documents(rng, n_words, length):
    shares = 1 / np.arange(1, n_words + 1)
    for _ in range(300):
        words = rng.choice(n_words, rng.integers(*length), p=shares / shares.sum())
        yield " ".join(f"w{word}" for word in words)


def weighted(texts):
    weigher = feature_extraction.TFIDF()
    for text in texts:
        weigher.learn_one(text)
        yield weigher.transform_one(text)


SOUND = {
    "counts": lambda rng: [Counter(text.split()) for text in documents(rng, 40, (5, 40))],
    "weights": lambda rng: list(weighted(documents(rng, 200, (5, 20)))),
    "weights of one length": lambda rng: list(weighted(documents(rng, 20, (8, 9)))),
    "tags": lambda rng: [{i: True for i in range(9) if rng.random() < i / 8.2} for _ in range(300)],
    "one-hot": lambda rng: [{f"c{rng.integers(4)}": 1, "heat": rng.normal(99)} for _ in range(300)],
    "large counts": lambda rng: [
        {i: count for i in range(12) if (count := rng.poisson(i + 1))} for _ in range(300)
    ],
    "centred": lambda rng: [
        {i: rng.normal() for i in range(9) if rng.random() < 0.8} for _ in range(300)
    ],
    "given zeros": lambda rng: [{"motor": rng.normal(50) * (t % 40 > 0)} for t in range(300)],
    "given gaps": lambda rng: [{"heat": rng.normal(50) if t % 9 else None} for t in range(300)],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SOUND)
@pytest.mark.parametrize("seed", range(3))
def test_a_sound_stream_is_silent(kind, seed):
    rng, model = np.random.default_rng(seed), CCA(l2=0.1, max_staleness=0.5)
    with warned() as messages:
        for x in SOUND[kind](rng):
            model.transform_one(x)
            model.learn_one(x, f"class {rng.integers(3)}")
    assert not [message for message in messages if "absent" in message]


@pytest.mark.parametrize("make", [ProcessMonitor, partial(CCA, y_features="flow", absent="mean")])
@pytest.mark.parametrize("run", [1, 100])
def test_categories_whose_absence_is_taken_for_a_gap(make, run):
    rng = np.random.default_rng(0)
    stream = [
        ({f"mode_{t // run % 3}": 1, "flow": rng.normal(t // run % 3 * 5)},) for t in range(200)
    ]
    with warned() as messages:
        fitted(make(), stream)
    assert_one([message for message in messages if "absent" in message], 'absent="zero"')


def test_gaps_that_are_taken_as_gaps_are_silent():
    rng = np.random.default_rng(0)
    events = [x | y | {"on": 1} for x, y in readings()]
    stream = [({k: v for k, v in event.items() if rng.random() < 0.9},) for event in events]
    with warned() as messages:
        model = fitted(CCA(1, y_features="y*", absent="mean"), stream)
    assert not messages
    assert model.correlations[0] > 0.8
