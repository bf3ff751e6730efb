"""Odd but valid input gives the clean stream's answer. Bad input is refused without a trace."""

import datetime
import math
import re
from collections import ChainMap, OrderedDict, defaultdict
from decimal import Decimal
from fractions import Fraction
from types import MappingProxyType

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA
from tests.support import (
    ESTIMATORS,
    TRANSFORMERS,
    VARIANTS,
    each,
    factorial,
    fitted,
    frozen,
    gaussian,
    is_finite,
    output,
    outputs,
    pairs,
    prequential,
)


def assert_same_answer(make, clean, odd, atol=1e-6):
    expected = outputs(fitted(make(), clean), clean[-20:])
    assert np.abs(expected).max() > 0.5
    assert_allclose(outputs(fitted(make(), odd), odd[-20:]), expected, rtol=0, atol=atol)


@pytest.mark.slow
@each(VARIANTS)
@pytest.mark.parametrize("factor", [1e8, 1e80])
def test_units_do_not_matter(make, factor):
    clean = factorial(40)
    odd = [({"a": x["a"] * factor, "b": x["b"] / factor}, y) for x, y in clean]
    assert_same_answer(make, clean, odd)


@pytest.mark.slow
@each(VARIANTS)
def test_a_large_offset_does_not_matter(make):
    x, y = (np.round(view * 64) / 64 for view in gaussian(400))  # exact under the offset
    offsets = np.array([1e9, -1e12, 0, 1.7e9, 5])
    assert_same_answer(make, pairs(x, y), pairs(x + offsets, y), atol=2e-4)  # an ulp of 1e12


@pytest.mark.slow
@each(VARIANTS)
def test_a_stuck_feature_does_not_matter(make):
    clean = pairs(*gaussian(400))
    odd = [(x | {"z": 1e9 + 0.1}, y) for x, y in clean]
    assert_same_answer(make, clean, odd, atol=0.2 if make is VARIANTS["MEG-uncapped"] else 1e-3)


@pytest.mark.slow
@each(VARIANTS)
def test_key_order_does_not_matter(make):
    rng = np.random.default_rng(0)
    clean = pairs(*gaussian(200))
    odd = [tuple({k: v[k] for k in rng.permutation(list(v)).tolist()} for v in e) for e in clean]
    assert_allclose(prequential(make(), odd), prequential(make(), clean), rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@each(ESTIMATORS)
@pytest.mark.parametrize(
    ("number", "mapping"),
    [
        (int, OrderedDict),
        (bool, MappingProxyType),
        (Decimal, ChainMap),
        (Fraction, lambda event: defaultdict(float, event)),
        *((kind, dict) for kind in (np.float32, np.float64, np.uint8, np.bool_, np.longdouble)),
    ],
)
def test_any_number_in_any_mapping_under_mixed_keys(make, number, mapping):
    def stream(number, mapping):
        return [
            (mapping({3: number(int(x["a"] > 0)), ("b", 1): number(int(x["b"] > 0)), "c": 1}), y)
            for x, y in factorial(10)
        ]

    assert_same_answer(make, stream(float, dict), stream(number, mapping), atol=0)


@pytest.mark.slow
@each(ESTIMATORS)
@pytest.mark.parametrize("missing", [None, math.nan, np.float32("nan"), Decimal("NaN")])
def test_every_way_to_write_a_missing_value(make, missing):
    usual, odd = pairs(*gaussian(200)), pairs(*gaussian(200))
    for t in range(5, 170, 7):
        del usual[t][0]["x1"]
        odd[t][0]["x1"] = missing
    assert_same_answer(lambda: make(absent="mean"), usual, odd)


@pytest.mark.slow
@each(VARIANTS)
@pytest.mark.parametrize(("absent", "stand_in"), [("zero", 0.0), ("mean", None)])
def test_a_late_feature_was_absent_until_then(make, absent, stand_in):
    rows = factorial(150)
    late = [({"a": x["a"]}, y) for x, y in rows[:500]] + rows[500:]
    spelled = [(x | {"b": stand_in}, y) for x, y in late[:500]] + rows[500:]
    model, reference = (fitted(make(absent=absent), stream) for stream in (late, spelled))
    atol = 1e-9 if hasattr(model, "merge") else 0.05
    assert_allclose(outputs(model, rows[:8]), outputs(reference, rows[:8]), atol=atol)


@pytest.mark.slow
@each(TRANSFORMERS)
def test_dropouts_leave_the_directions_alone(make):
    rng = np.random.default_rng(0)
    clean = [({k: v + 100 for k, v in x.items()}, y) for x, y in factorial(200)]
    patchy = [({k: v for k, v in x.items() if rng.random() > 0.1}, y) for x, y in clean]
    model = fitted(make(absent="mean"), patchy)
    assert_allclose(np.abs(list(model.x_weights.values())), np.eye(2), atol=0.15)
    assert model.transform_one({}) == {"cca_x0": 0.0, "cca_x1": 0.0}


@each(TRANSFORMERS)
def test_an_absent_key_reads_as_zero(make):
    model = fitted(make(), [({k: v + 3 for k, v in x.items()}, y) for x, y in factorial(20)])
    assert model.transform_one({"a": 4}) == pytest.approx(model.transform_one({"a": 4, "b": 0}))


BAD_VALUES = [
    *(math.inf, -math.inf, 1e200, Decimal("1e400"), np.float32("inf"), "3.5", b"3", [1.0], 1j),
    *(
        {"x": 1},
        datetime.date(2020, 1, 2),
        np.datetime64("2020"),
        np.timedelta64(1, "s"),
        np.ones(2),
    ),
]


@pytest.mark.slow
@each(ESTIMATORS)
@pytest.mark.parametrize("value", BAD_VALUES, ids=repr)
def test_a_bad_value_is_named_and_leaves_no_trace(make, value):
    stream = factorial(5)
    model, (x, y) = fitted(make(), stream), stream[0]
    before = frozen(model)
    for key, event in [
        ("b", (x | {"b": value}, y)),
        ("new", (x | {"fine": 1, "new": value}, y)),
        ("q", (x | {"fine": 1}, y | {"q": value})),
    ]:
        with pytest.raises(ValueError, match=re.escape(f"{key!r} is {value!r}")):
            model.learn_one(*event)
    with pytest.raises(ValueError, match="'b'"):
        output(model, x | {"b": value}, y)
    assert frozen(model) == before
    assert prequential(model, stream) == prequential(fitted(make(), stream), stream)


def test_text_gets_advice():
    with pytest.raises(TypeError, match=r"converters=.*OneHotEncoder"):
        CCA().learn_one({"a": "3.5"}, 1.0)


def test_an_integer_too_large_for_a_float_is_refused():
    with pytest.raises(ValueError, match="'a' is a huge integer"):
        fitted(CCA(), factorial()).learn_one({"a": 10**5000}, {})


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (([1.0], 1.0), "must map feature names"),
        (({"a": 1.0}, None), "no second view"),
        (({"a": 1.0}, "3.5"), "earlier targets were each a number"),
        (({"a": 1.0}, [1.0]), "not a number"),
        *((({"new": 1.0}, 1.0, w), "weight") for w in (-1, math.nan, math.inf, "2", None)),
    ],
)
def test_a_malformed_event_leaves_no_trace(event, message):
    model = fitted(CCA(), [({"a": 1.0}, 2.0)])
    before = frozen(model)
    with pytest.raises(ValueError, match=message):
        model.learn_one(*event)
    assert frozen(model) == before


@pytest.mark.slow
@each(VARIANTS)
@pytest.mark.parametrize("spike", [1e100, -1e100, 1e-300])
def test_the_most_extreme_values_keep_the_state_finite(make, spike):
    stream = pairs(*gaussian(150))
    stream[60] = ({"x0": spike, "new": spike}, {"y0": spike})
    for options in ({}, {"l2": 0}, {"scale": False}):
        model = make(**options)
        assert np.isfinite(prequential(model, stream)).all()
        assert is_finite(model)


@pytest.mark.slow
@each(VARIANTS)
def test_a_huge_spike_in_a_tiny_feature_keeps_the_outputs_finite(make):
    x, y = gaussian(120)
    x[:, 0] *= 1e-90
    x[104, 0] = 1e100  # within a block
    assert np.isfinite(prequential(make(max_staleness=0), pairs(x, y))).all()


@pytest.mark.slow
@each({name: make for name, make in ESTIMATORS.items() if "low" in name or name == "Wide"})
def test_a_weight_that_wipes_out_the_past_keeps_the_outputs_finite(make):
    stream = pairs(*gaussian(200))
    for t in range(100, 108):  # whether or not a block ends there
        model = make(fading_factor=0.01)
        for event in stream[:t]:
            model.learn_one(*event)
        model.learn_one(*stream[t], w=1e20)
        assert np.isfinite(output(model, *stream[0])).all()


@pytest.mark.slow
@each(VARIANTS)
def test_empty_events_are_learned(make):
    model = fitted(make(), [({}, {})] * 30 + [({"a": 1.0}, {})] * 30 + factorial(60))
    assert model.n_samples == 540
    assert model.correlations[0] > 0.6


@each(ESTIMATORS)
def test_a_selector_that_matches_nothing_is_reported(make):
    with pytest.warns(UserWarning, match=r"y_features='vidoe_\*' matches no key"):
        make(y_features="vidoe_*").learn_one({"audio_0": 1, "video_0": 2})
    with pytest.warns(UserWarning, match="leaves x_features no key"):
        make(y_features="*").learn_one({"audio_0": 1, "video_0": 2})


@each(ESTIMATORS)
def test_overlapping_selectors_are_refused(make):
    with pytest.raises(ValueError, match="overlap: both match 'b'"):
        make(x_features=["a", "b"], y_features="b*")
    model = make(x_features="a*", y_features="*b")
    with pytest.raises(ValueError, match="overlap: both match 'ab'"):
        model.learn_one({"a": 1, "b": 1, "ab": 1})
    assert model.x_weights == {}


@pytest.mark.parametrize("selector", [["p", "q"], {"p", "q"}, "[pq]", lambda key: key > "o"])
def test_the_second_view_can_come_from_the_event(selector):
    stream = factorial(3)
    joint = [(x | y | {"id": f"row {t}"}, "ignored") for t, (x, y) in enumerate(stream)]
    model = fitted(CCA(x_features="[ab]", y_features=selector), joint)
    expected = output(fitted(CCA(), stream), *stream[0])
    assert list(model.transform_one(joint[0][0]).values()) == pytest.approx(expected)
    assert list(model.transform_y_one(stream[0][1]).values()) == pytest.approx(expected[2:])


@pytest.mark.parametrize("target", [bool, int, float, np.bool_, str, lambda v: {"a": v}])
def test_every_kind_of_target(target):
    x, y = gaussian(100, sizes=(1, 1), correlations=[0.8])
    labels = y[:, 0] > 0
    model = fitted(CCA(1), [({"a": a}, target(b)) for a, b in zip(x[:, 0], labels, strict=True)])
    assert model.correlations == pytest.approx([abs(np.corrcoef(x[:, 0], labels)[0, 1])])
