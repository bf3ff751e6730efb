"""The sparse step, through `WideCCA`."""

import itertools
import math
import pickle
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import WideCCA
from tests import measures
from tests.generators import tables
from tests.solvers.wide.streams import held_out, is_sparse, scores, translations, with_readings
from tests.support import fitted, frozen, gaussian, is_finite, pairs, prequential

STREAM, PROBES = translations(3000), translations(600, seed=1)
MIXED, MIXED_PROBES = with_readings(STREAM), with_readings(PROBES, 1)


def matrices(stream):
    keys = [sorted({key for event in stream for key in event[view]}) for view in (0, 1)]
    arrays = [
        [[event[view].get(key, 0.0) for key in keys[view]] for event in stream] for view in (0, 1)
    ]
    return keys, tuple(map(np.array, arrays))


def agreement(before, after):
    return (tables.standardised(before) * tables.standardised(after)).mean(axis=0)


def learned(model):
    return {k: v for k, v in frozen(model).items() if "snapshot" not in k and "unseen" not in k}


def test_outputs_have_the_correlations_and_the_variance_that_it_reports():
    model = fitted(WideCCA(3), STREAM)
    assert is_sparse(model)
    assert min(model.correlations) > 0.8
    assert_allclose(held_out(model, PROBES), model.correlations, atol=0.04)
    for view in scores(model, PROBES):
        assert_allclose(np.cov(view.T), np.eye(3), atol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("l2", "scale"), [(0.1, True), (5.0, True), (0.05, False)])
def test_an_explicit_ridge_is_the_batch_one(l2, scale):
    pair = tables.topics(5000, 900, 100)
    model = WideCCA(2, y_features="y*", l2=l2, scale=scale)
    found = measures.one_pass(model, pair, 0)
    assert is_sparse(model)
    assert model.ridge == {"x": l2, "y": l2}
    assert measures.Optimum(pair, l2, scale).captured(*found) > 0.83


@pytest.mark.slow
def test_a_heavy_ridge_changes_the_leading_direction():
    """One precise feature leads without a ridge, and ten noisy copies of another lead with it."""
    rng, stream = np.random.default_rng(0), []
    for x, y in STREAM:
        lone, shared = rng.normal(size=2)
        copies = [dict(enumerate(shared + 1.5 * rng.normal(size=10))) for _ in "xy"]
        stream.append((x | copies[0] | {"lone": lone}, y | copies[1] | {"lone": lone}))
    light, heavy = (fitted(WideCCA(1, l2=l2), stream) for l2 in (0.001, 3.0))
    assert is_sparse(heavy)
    assert abs(light.x_weights["lone"][0]) > 0.9
    assert abs(heavy.x_weights["lone"][0]) < 0.2


def test_the_default_ridge_can_be_read():
    assert fitted(WideCCA(), STREAM).ridge == pytest.approx(dict.fromkeys("xy", 3 / 3000), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("fading", [None, 0.002])
def test_outputs_are_the_weights_times_the_centred_event(fading):
    stream = [(x | {"level": 1e6 + t % 7}, y) for t, (x, y) in enumerate(MIXED[:1500])]
    model = fitted(WideCCA(fading_factor=fading), stream)
    stepped = model.__getstate__()["learner"]["n_done"]
    keys, views = matrices(stream[:stepped])
    ages = (1 - (fading or 0)) ** np.arange(stepped)[::-1]
    named, found = (model.x_weights, model.y_weights), scores(model, stream[:stepped])
    for names, view, weights, actual in zip(keys, views, named, found, strict=True):
        centred = view - np.average(view, axis=0, weights=ages)
        assert_allclose(actual, centred @ np.array([weights[key] for key in names]), atol=1e-8)


@pytest.mark.slow
def test_units_offsets_and_key_order_do_not_matter():
    def odd(stream):
        return [
            (
                {k: 1e6 + v if k == "a" else v * 1e40 for k, v in reversed(x.items())},
                y | {"b": y["b"] * 1e-60},
            )
            for x, y in stream
        ]

    expected = scores(fitted(WideCCA(), MIXED[:1500]), MIXED_PROBES)
    assert_allclose(
        scores(fitted(WideCCA(), odd(MIXED[:1500])), odd(MIXED_PROBES)), expected, atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("weight", [0.001, 1000])
@pytest.mark.parametrize("stream", [STREAM[:1000], pairs(*gaussian(400))], ids=["sparse", "dense"])
def test_the_size_of_the_weights_does_not_matter(stream, weight):
    weighted = fitted(WideCCA(), [(x, y, weight) for x, y in stream])
    assert_allclose(
        scores(weighted, stream[:50]), scores(fitted(WideCCA(), stream), stream[:50]), atol=1e-5
    )


@pytest.mark.slow
def test_heavier_events_decide_the_direction():
    rng, stream = np.random.default_rng(0), []
    for t, (x, _) in enumerate(STREAM):
        x = x | {"heavy": rng.normal(), "light": rng.normal()}
        key, w = ("light", 0.1) if t % 4 else ("heavy", 5.0)
        stream.append((x, x[key] + 0.3 * rng.normal(), w))
    weights = fitted(WideCCA(1), stream).x_weights
    assert abs(weights["heavy"][0]) > 5 * abs(weights["light"][0])


@pytest.mark.slow
def test_fading_follows_a_change_of_meaning():
    after = translations(3600, seed=2, dictionary=1)
    faded, plain = (
        fitted(WideCCA(fading_factor=f), STREAM * 3 + after[:3000]) for f in (0.002, None)
    )
    assert held_out(faded, after[3000:]).min() > max(0.8, held_out(plain, after[3000:]).max())


@pytest.mark.slow
@pytest.mark.parametrize("n_rare", [100, 400], ids=["dense", "sparse"])
def test_rare_coincidences_make_no_component(n_rare):
    stream = pairs(*gaussian(6000, [0.9], (6, 5)))
    rng = np.random.default_rng(0)
    for i, t in enumerate(rng.integers(len(stream), size=n_rare)):
        stream[t][0][f"rare{i}"] = 1.0
        stream[t if i % 2 else rng.integers(len(stream))][1][f"rare{i}"] = 1.0
    model = fitted(WideCCA(), stream)
    assert is_sparse(model) == (n_rare > 100)
    assert model.correlations[0] == pytest.approx(0.9, abs=0.02)
    assert model.correlations[1] < 0.15
    assert held_out(model, stream)[0] == pytest.approx(0.9, abs=0.02)


def test_three_classes_hold_two_components():
    model = fitted(WideCCA(3), [(x, "abc"[int(next(iter(x))[1:]) % 3]) for x, _ in STREAM])
    assert is_sparse(model)
    assert model.correlations[1] > 0.8
    assert model.correlations[2] == 0.0


BOTH_STEPS = pytest.mark.parametrize(
    "stream", [MIXED, with_readings(pairs(*gaussian(3000)))], ids=["sparse", "dense"]
)


@BOTH_STEPS
def test_rounding_jitter_is_constant(stream):
    jittery = [(x | {"set": 0.3 if x["a"] > 0 else 0.1 + 0.2}, y) for x, y in stream[:1000]]
    assert fitted(WideCCA(), jittery).x_weights["set"] == [0.0, 0.0]


@pytest.mark.slow
@BOTH_STEPS
@pytest.mark.filterwarnings("ignore:One value")
@pytest.mark.parametrize("at", [2000, 2011])
def test_outputs_recover_within_five_events_of_a_change_of_scale(stream, at):
    model = fitted(WideCCA(), [(x | {"a": 1e-4 * x["a"]}, y) for x, y in stream[:at]])
    sizes = np.abs(prequential(model, stream[at : at + 200])).reshape(200, -1)
    assert sizes[5:].max() < 10


@BOTH_STEPS
def test_a_value_that_swamps_a_feature_is_reported_once(stream):
    model = fitted(WideCCA(), stream[:1000])
    with pytest.warns(UserWarning, match="One value of 'a'") as caught:
        for x, y in stream[1000:1003]:
            fitted(model, [(x | {"a": 9999.0}, y), *stream[:100]])
    assert len(caught) == 1


def test_a_rare_word_with_a_large_count_is_not_reported():
    stream = [(x | {"w590": 500.0} if t == 900 else x, y) for t, (x, y) in enumerate(STREAM[:1000])]
    with warnings.catch_warnings(action="error"):
        fitted(WideCCA(), stream)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [math.nan, {"b": None}])
def test_a_missing_target_teaches_nothing(missing):
    stream = [(x, {"b": 1000 + y["b"]}) for x, y in MIXED]
    gappy = [(x, y if t % 3 == 0 else missing) for t, (x, y) in enumerate(stream)]
    model = fitted(WideCCA(1), gappy)
    assert (is_sparse(model), model.n_samples) == (True, 3000)
    assert model.correlations[0] > 0.9
    assert abs(model.transform_y_one({"b": 1000})["cca_y0"]) < 0.1


def test_a_missing_value_takes_the_mean():
    stream = [(x | {"a": None if t % 5 == 4 else 50 + x["a"]}, y) for t, (x, y) in enumerate(MIXED)]
    model = fitted(WideCCA(6), stream)
    assert held_out(model, [(x | {"a": 50 + x["a"]}, y) for x, y in MIXED_PROBES]).sum() > 4.8
    assert model.transform_one({"a": None}) == pytest.approx(
        model.transform_one({"a": 50}), abs=0.1
    )


def test_absent_can_mean_the_mean():
    """Each event rates ten of 400 items, on a scale with an offset."""
    rng = np.random.default_rng(0)
    stream = [
        (
            {
                i: 100 + taste * (-1) ** i + rng.normal()
                for i in rng.integers(400, size=10).tolist()
            },
            {"t": taste},
        )
        for taste in rng.normal(size=2500).tolist()
    ]
    model = fitted(WideCCA(1, absent="mean"), stream[:2000])
    assert is_sparse(model)
    assert held_out(model, stream[2000:])[0] > 0.9
    assert model.transform_one({}) == {"cca_x0": 0.0}


@pytest.mark.slow
@pytest.mark.parametrize("steady", [False, True])
def test_components_follow_on_from_one_snapshot_to_the_next(steady):
    model, seen = (
        fitted(WideCCA(5, fading_factor=0.002, steady=steady, prefix="p"), STREAM[:500]),
        [],
    )
    for start in range(500, 3000, 100):
        seen.append(scores(fitted(model, STREAM[start : start + 100]), PROBES[:200])[0])
    agreements = [agreement(*pair) for pair in itertools.pairwise(seen)]
    assert np.min(agreements) > (0.9 if steady else -0.2)
    assert list(model.transform_y_one({})) == [f"p_y{i}" for i in range(5)]


def test_a_snapshot_holds_still_while_learning_goes_on():
    model = fitted(WideCCA(max_staleness=0.5), STREAM[:1000])
    before, weights = scores(model, PROBES), model.x_weights
    for event in STREAM[1000:1900]:
        model.learn_one(*event)
    assert np.array_equal(scores(model, PROBES), before)
    assert weights.items() <= model.x_weights.items()


@pytest.mark.slow
@pytest.mark.parametrize("fading", [None, 0.01])
def test_reading_and_restarting_change_nothing_that_is_learned(fading):
    quiet, busy = WideCCA(fading_factor=fading), WideCCA(fading_factor=fading)
    for t, (x, y) in enumerate(MIXED[:700]):
        event = x | {"a": None} if t % 50 == 49 else x, y
        quiet.learn_one(*event)
        seen = prequential(busy, [event])
        if t % 67 == 0:
            busy = pickle.loads(pickle.dumps(busy))
            assert np.hstack(scores(busy, [event])).ravel().tolist() == seen
    assert learned(busy) == learned(quiet)
    assert_allclose(
        np.abs(scores(fitted(busy, []), PROBES)), np.abs(scores(fitted(quiet, []), PROBES))
    )


@pytest.mark.slow
@pytest.mark.parametrize("fading", [None, 0.01])
@pytest.mark.filterwarnings("ignore:One value")
@pytest.mark.parametrize("options", [{}, {"l2": 0}, {"scale": False}, {"absent": "mean"}], ids=str)
def test_the_most_extreme_input_keeps_the_state_finite(options, fading):
    rng, model = (
        np.random.default_rng(0),
        fitted(WideCCA(fading_factor=fading, **options), MIXED[:150]),
    )
    assert is_sparse(model)
    for x, y in MIXED[150:350]:
        odd = rng.choice([1e100, -1e100, 1e-300, 1e-90, 0, math.nan, 1], 2).tolist()
        weight = float(rng.choice([1] * 20 + [1e-20, 1e20]))
        if rng.random() < 0.2:
            x, y = x | {"a": odd[0], f"w{rng.integers(9)}": odd[1]}, y | {"b": odd[1]}
        model.learn_one(x, y, weight)
        assert np.isfinite(scores(model, PROBES[:1])).all()
    assert is_finite(model)


def test_a_refused_event_with_new_keys_leaves_no_trace():
    model = fitted(WideCCA(max_features=1300), STREAM[:500])
    before = frozen(model)
    with pytest.raises(ValueError, match="'bad'"):
        model.learn_one({"new": 1.0}, {"newer": 1.0, "bad": math.inf})
    with pytest.raises(ValueError, match="max_features"):
        model.learn_one(dict.fromkeys(range(300), 1.0), {})
    model.learn_one({"new": 1.0}, {}, w=0)
    assert frozen(model) == before


@pytest.mark.slow
@pytest.mark.parametrize("fading", [None, 0.002])
def test_neither_learning_nor_reading_makes_an_array_as_long_as_the_features(fading):
    model = fitted(WideCCA(1, fading_factor=fading, preconditioner_rank=1), STREAM[:300])
    model.learn_one(dict.fromkeys(range(200_000), 1.0), {})
    fitted(model, [*STREAM[300:600], ({"room": 1.0}, {}), *STREAM[600:900]])
    growing = [(x | {f"new{t}": 1.0}, y) for t, (x, y) in enumerate(STREAM[900:1500])]
    tracemalloc.start()
    try:
        prequential(model, growing)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 200_000 / 2


def dense_and_sparse(n, seed):
    """Two streams on 300 + 20 features that hold the same relation, from the first four of each."""
    x, y = gaussian(n, (0.9, 0.8), (4, 4), seed)
    rng = np.random.default_rng(seed)
    dense = pairs(
        np.hstack([x, rng.normal(size=(n, 296))]), np.hstack([y, rng.normal(size=(n, 16))])
    )
    sparse = [(x | {f"x{rng.integers(4, 300)}": 1.0}, y) for x, y in pairs(x, y)]
    return dense, sparse


@pytest.mark.slow
@pytest.mark.parametrize("fading", [None, 0.001])
def test_a_stream_may_turn_from_dense_to_sparse_and_back(fading):
    dense, sparse = dense_and_sparse(2000, 0)
    model = fitted(WideCCA(fading_factor=fading), dense)
    for stream in (sparse, dense, sparse, dense):
        before = scores(model, sparse[:300])[0]
        fitted(model, stream[:200])
        assert is_sparse(model) == (stream is sparse)
        after = scores(pickle.loads(pickle.dumps(model)), sparse[:300])[0]
        assert agreement(before, after).min() > 0.97
        assert_allclose(after.std(axis=0), 1, atol=0.25)
        fitted(model, stream[200:1000])
        assert_allclose(held_out(model, sparse), [0.9, 0.8], atol=0.05)


def test_a_released_model_of_sparse_events_keeps_its_outputs_and_its_knowledge():
    """It learned `translations(1000, 150)`, and was saved with a stale snapshot."""
    model = pickle.loads((Path(__file__).parent / "version_1_text.pickle").read_bytes())
    later, probes = translations(2000, 150, seed=2), translations(600, 150, seed=1)
    outputs = [model.transform_one(x)["cca_x0"] for x, _ in probes[:3]]
    assert outputs == pytest.approx(
        [-0.861419473489037, 0.2324578545978116, 1.312052107671494], abs=1e-9
    )
    before = held_out(model, probes)[0]
    assert is_sparse(fitted(model, later[:100]))
    assert held_out(model, probes)[0] > before - 0.02
    assert held_out(fitted(model, later[100:]), probes)[0] > before


@pytest.mark.slow
def test_a_very_wide_stream_starts_sparse_and_turns_dense_if_it_is():
    rng, model = np.random.default_rng(0), WideCCA(1, preconditioner_rank=1)
    signals, noise = rng.normal(size=40), rng.normal(size=(40, 70_000))
    rows = 1e6 + signals[:, None] + noise
    model.learn_many(rows[:3], signals[:3])
    assert is_sparse(model)
    assert np.isfinite(model.transform_many(rows)).all()
    model.learn_many(rows[3:], signals[3:])
    assert not is_sparse(model)
    assert abs(np.corrcoef(model.transform_many(rows)[:, 0], signals)[0, 1]) > 0.95
