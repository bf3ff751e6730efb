"""Under a window or fading, a key that is forgotten makes room for a new one."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, CCAClassifier, CCADetector, CCARegressor, KernelCCA, MultiCCA
from tests.estimators.test_interrupts import assert_whole, states_along
from tests.support import fitted, frozen, gaussian, outputs, pairs

FORGETTING = [{"window_size": 100}, {"fading_factor": 0.03}]
forgetting = pytest.mark.parametrize("forgetting", FORGETTING, ids=["window", "fading"])
absent = pytest.mark.parametrize("absent", ["zero", "mean"])


def churning(n, every=20, live=3, seed=0):
    """Beside the fixed keys, `live` others, of which one leaves as the next arrives."""
    noise = np.random.default_rng(seed).normal(size=(n, live)).tolist()
    return [
        (x | {f"k{t // every + i}": x["x0"] / 2 + value for i, value in enumerate(noise[t])}, y)
        for t, (x, y) in enumerate(pairs(*gaussian(n, sizes=(3, 2), seed=seed)))
    ]


def keys_of(model):
    return set(model._engine.schema.names)


def only(keys, stream):
    return [({key: value for key, value in x.items() if key in keys}, y) for x, y in stream]


def assert_as_if_never_had(model, stream, atol):
    reference = fitted(model.clone({"max_features": None}), only(keys_of(model), stream[-2000:]))
    model.refresh(), reference.refresh()
    probes = stream[-10:]
    assert_allclose(abs(outputs(model, probes)), abs(outputs(reference, probes)), atol=atol)


@pytest.mark.slow
@forgetting
@absent
def test_state_levels_off_over_ten_times_as_many_keys_as_the_limit(forgetting, absent):
    model, sizes = CCA(absent=absent, max_features=40, **forgetting), []
    for t, (x, y) in enumerate(churning(400 * 20)):
        model.learn_one(x, y)
        if t % 100 == 99:
            model.transform_one(x)
            sizes.append(len(pickle.dumps(model)))
    assert max(sizes[40:]) < 1.2 * max(sizes[10:40])
    assert model.correlations[0] > 0.8


@pytest.mark.slow
@forgetting
@absent
@pytest.mark.parametrize("kind", [CCA, CCARegressor, CCADetector])
def test_the_answer_is_that_of_a_model_that_never_had_those_keys(kind, forgetting, absent):
    stream = churning(900, every=60)
    model = fitted(kind(l2=0.1, absent=absent, **forgetting), stream)
    assert "k0" not in keys_of(model)
    # The gap model's history depends on which other keys it had.
    is_exact = absent == "zero" or "window_size" in forgetting
    assert_as_if_never_had(model, stream, atol=1e-8 if is_exact else 0.05)


@pytest.mark.slow
@forgetting
@pytest.mark.parametrize(
    "options", [{"lags": 1}, {"x_lags": [3]}, {"max_deviation": 8}, {"n_nonzero": 2}], ids=str
)
def test_with_other_options(options, forgetting):
    stream = churning(700, every=60)
    model = fitted(CCA(l2=0.1, **forgetting, **options), stream)
    assert "k0" not in keys_of(model)
    assert_as_if_never_had(model, stream, atol=1e-6)


@pytest.mark.slow
@forgetting
def test_several_views_and_confounders(forgetting):
    events = [(x | y, None) for x, y in churning(700, every=60)]
    for model in (
        MultiCCA(views={"a": "x*", "b": "y*", "c": "k*"}, l2=0.1, **forgetting),
        CCA(y_features="y*", confounders="k*", l2=0.1, **forgetting),
    ):
        for x, _ in events:
            model.learn_one(x)
            model.transform_one(x)
        assert "k0" not in keys_of(model)
        reference = fitted(model.clone(), only(keys_of(model), events))
        model.refresh()
        assert_allclose(model.correlations, reference.correlations, atol=1e-8)


@pytest.mark.slow
@forgetting
@absent
def test_a_key_that_returns_is_a_newcomer(forgetting, absent):
    stream = churning(900, every=60)
    model = fitted(CCA(absent=absent, **forgetting), stream[:800])
    twin = copy.deepcopy(model)
    for x, y in stream[800:]:
        model.learn_one(x | {"k0": y["y1"]}, y)
        twin.learn_one(x | {"k00": y["y1"]}, y)
    assert model.correlations == twin.correlations
    assert model.correlations[0] > 0.95


@pytest.mark.slow
@forgetting
@absent
def test_frames(forgetting, absent):
    stream, model = churning(2000), CCA(l2=0.1, absent=absent, max_features=30, **forgetting)
    for start in range(0, len(stream), 20):
        model.learn_many(*(pd.DataFrame(v) for v in zip(*stream[start : start + 20], strict=True)))
    by_dicts = fitted(model.clone(), stream)
    assert_allclose(model.correlations, by_dicts.correlations, atol=0.01)


@pytest.mark.slow
def test_scores_keep_their_signs():
    model, before = CCA(1, window_size=100), 0.0
    for t, (x, y) in enumerate(churning(1200, seed=1)):
        model.learn_one(x, y)
        weights = np.array([model.x_weights[key][0] for key in ("x0", "x1", "x2")])
        assert t < 200 or weights @ before > 0
        before = weights


@forgetting
def test_fixed_keys_stay_however_long_they_are_absent(forgetting):
    stream = pairs(*gaussian(900))
    model = fitted(CCA(**forgetting), [(stream[0][0] | {"once": 1.0}, stream[0][1]), *stream[1:]])
    assert "once" in keys_of(model)


@forgetting
def test_a_key_stays_if_it_has_just_returned_or_is_given(forgetting):
    stream = pairs(*gaussian(600))
    x, y = stream[0]
    model = fitted(CCA(**forgetting), [(x | {"a": 1, "b": 1, "c": 1}, y), *stream])
    model.learn_one(x | {"a": 1}, y)
    model.learn_one(x | {"b": 0, "new": 1}, y)
    assert keys_of(model) & {"a", "b", "c"} == {"a", "b"}


def test_refused_input_retires_nothing():
    stream = pairs(*gaussian(300))
    x, y = stream[0]
    model = fitted(CCA(window_size=100, max_features=11), [(x | {"a": 1, "b": 1}, y), *stream])
    before, many = frozen(model), x | {"a": 1, "c": 1, "d": 1}
    with pytest.raises(ValueError, match="12 features, past max_features=11"):
        model.learn_one(many, y)
    with pytest.raises(ValueError, match="12 features, past max_features=11"):
        model.learn_many(pd.DataFrame([many]), pd.DataFrame([y]))
    with pytest.raises(ValueError, match="'c'"):
        model.learn_one(x | {"c": "word"}, y)
    assert frozen(model) == before
    model.learn_many(pd.DataFrame([x | {"c": 1, "d": 1}]), pd.DataFrame([y]))
    assert keys_of(model) & {"a", "b", "c", "d"} == {"c", "d"}


@pytest.mark.slow
@forgetting
@absent
def test_a_pickle_goes_on_alike(forgetting, absent):
    stream = churning(700)
    model = fitted(CCA(absent=absent, x_lags=[0, 1], **forgetting), stream[:501])
    loaded = pickle.loads(pickle.dumps(model))
    assert frozen(fitted(loaded, stream[501:])) == frozen(fitted(model, stream[501:]))


@pytest.mark.slow
@forgetting
def test_an_interrupt(forgetting):
    stream, model, at = churning(700, every=60), CCA(x_lags=[0, 1], **forgetting), 0
    while "k0" in keys_of(fitted(copy.deepcopy(model), stream[at : at + 1])):
        fitted(model, stream[at : at + 60])
        at += 60
    following = stream[at : at + 2]
    states = states_along(model, following)
    assert_whole(model, lambda m: m.learn_one(*stream[at]), states, following)


@pytest.mark.slow
@forgetting
def test_classes_retire_too(forgetting):
    rng, model, hits = np.random.default_rng(0), CCAClassifier(CCA(None, **forgetting)), []
    for t in range(2000):
        label = t // 100 + int(rng.integers(3))
        x = {f"x{i}": rng.normal() + 6 * (label % 12 == i) for i in range(12)}
        hits.append(model.predict_one(x) == label)
        model.learn_one(x, label)
    assert len(model.classes) < 10
    assert np.mean(hits[1000:]) > 0.9


def test_a_kernel_keeps_its_keys():
    model = fitted(KernelCCA(n_landmarks=16, window_size=100), churning(400))
    assert "k0" in keys_of(model)
