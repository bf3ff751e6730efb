"""Merging equals one pass over both streams, or is refused."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from river_cca import CCA, MSGCCA, CCADetector, CCARegressor
from tests.support import factorial, fitted, frozen, gaussian, outputs, pairs


def assert_equals_one_pass(merged, stream):
    reference = fitted(merged.clone(), stream)
    assert merged.n_samples == reference.n_samples
    assert_allclose(merged.correlations, reference.correlations, rtol=0, atol=1e-9)
    probes = [event[:2] for event in stream[::10]]
    assert_allclose(abs(outputs(merged, probes)), abs(outputs(reference, probes)), atol=1e-9)


@pytest.mark.slow
@given(st.integers(0, 300), st.sampled_from([None, 0, 0.1]), st.booleans())
def test_a_merge_at_any_split_with_other_keys_means_and_weights(split, l2, scale):
    stream = [
        (x | {"early": t % 7}, y)
        if t < split
        else ({"late": t % 5} | x | {"x0": x["x0"] + 9}, y, 2)
        for t, (x, y) in enumerate(pairs(*gaussian(300)))
    ]
    first, second = (fitted(CCA(l2=l2, scale=scale), s) for s in (stream[:split], stream[split:]))
    before = frozen(second)
    first.merge(second)
    assert_equals_one_pass(first, stream)
    assert frozen(second) == before


@pytest.mark.slow
@pytest.mark.parametrize("kind", [CCA, CCARegressor, CCADetector])
@pytest.mark.parametrize("absent", ["zero", "mean"])
def test_a_merged_model_goes_on_learning(kind, absent):
    stream = pairs(*gaussian(300))
    model = fitted(kind(absent=absent), stream[:100])
    model.merge(fitted(kind(absent=absent), stream[100:200]))
    assert_equals_one_pass(fitted(model, stream[200:]), stream)


def test_partitions_may_hold_different_classes():
    stream = [(x, "abc"[t // 40]) for t, (x, _) in enumerate(pairs(*gaussian(120)))]
    model = fitted(CCA(absent="mean"), stream[:40])
    model.merge(fitted(CCA(absent="mean"), stream[40:]))
    assert_equals_one_pass(model, stream)


def test_a_model_may_be_merged_into_itself():
    stream = pairs(*gaussian(50))
    model = fitted(CCA(), stream)
    model.merge(model)
    assert_equals_one_pass(model, stream * 2)


@pytest.mark.parametrize(
    ("ours", "other", "reason"),
    [
        (CCA(), CCA(l2=1), "l2 is None here and 1"),
        (CCA(), CCA(3), "n_components"),
        (CCA(), MSGCCA(), "MSGCCA"),
        (CCA(fading_factor=0.1), CCA(fading_factor=0.1), "fading_factor"),
        (CCA(window_size=9), CCA(window_size=9), "window_size"),
        (CCA(max_features=4), CCA(max_features=4), "max_features=4"),
        (CCA(absent="mean"), CCA(absent="mean"), "missing values"),
    ],
)
def test_an_inexact_merge_is_refused_with_the_reason(ours, other, reason):
    fitted(ours, factorial())
    fitted(other, [({"new": x["a"]}, y) for x, y in factorial()])
    before = frozen(ours)
    with pytest.raises(ValueError, match=reason):
        ours.merge(other)
    assert frozen(ours) == before


def test_targets_of_different_kinds_are_refused():
    with pytest.raises(ValueError, match="a number here, and a label"):
        fitted(CCA(), [({"a": 1}, 1)]).merge(fitted(CCA(), [({"a": 1}, "one")]))


def test_missing_values_merge_closely_on_request():
    stream = pairs(*gaussian(2000))
    for x, _ in stream[::9]:
        x["x0"] = None
    model = fitted(CCA(), stream[:1000])
    model.merge(fitted(CCA(), stream[1000:]), exact=False)
    assert_allclose(model.correlations, fitted(CCA(), stream).correlations, atol=5e-3)
