"""Missing values leave correlations, slopes and means unbiased."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, CCADetector, CCARegressor
from tests import measures
from tests.generators import tables
from tests.support import (
    DENSE,
    EXACT,
    by_frames,
    each,
    every_route,
    fitted,
    frame,
    g,
    gaussian,
    outputs,
    pairs,
    with_gaps,
)


@pytest.mark.slow
@every_route
def test_a_correlation_survives_gaps(route):
    model = route(CCA(), *(with_gaps(view, 0.3) for view in g()))
    assert model.correlations[0] == pytest.approx(0.9, abs=0.02)


@pytest.mark.slow
@each(DENSE)
@pytest.mark.parametrize("fading", [None, 0.001])
def test_in_every_estimator_and_under_fading(make, fading):
    x, y = gaussian(4000, (0.84, 0.5))
    share = 0.3 if make in EXACT.values() else 0.2
    patchy = by_frames(make(fading_factor=fading), with_gaps(x, share), with_gaps(y, share))
    assert patchy.correlations[0] == pytest.approx(
        by_frames(make(fading_factor=fading), x, y).correlations[0], abs=0.03
    )


@pytest.mark.slow
def test_yeast_with_gaps_captures_the_complete_answer():
    x, y = tables.shuffled(tables.yeast(), 0)
    model = by_frames(CCA(4, l2=0.1), with_gaps(x, 0.2), with_gaps(y, 0.2))
    assert measures.Optimum((x, y)).captured(*measures.weights(model, (x, y))) > 0.95


def patterns(n):
    t = np.arange(n)
    return {
        "rare": np.random.default_rng(2).random(n) < 0.9,
        "late": t < 0.7 * n,
        "early": t > 0.2 * n,
    }


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("pattern", patterns(1))
@pytest.mark.parametrize("alone", [True, False], ids=["alone", "beside another"])
def test_a_seldom_seen_target_has_the_right_slope_and_mean(route, pattern, alone):
    x, y = g(3000)
    x += np.linspace(0, 2, 3000)[:, None] * (np.arange(6) == 1)  # so that late means differ
    y = np.c_[3 * x[:, 1] + 1000 + 0.1 * y[:, 1], y[:, 0]][:, : 2 - alone]
    y[patterns(3000)[pattern], 0] = math.nan
    model = route(CCARegressor(None), x, y)
    at_0, at_1 = (model.predict_one({"x1": value})["y0"] for value in (0.0, 1.0))
    assert (at_0, at_1 - at_0) == pytest.approx((1000, 3), abs=0.1)
    assert model.correlations[0] > 0.98


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("missing", [1, 700])
def test_a_number_that_is_missing_at_first_is_not_learned_as_0(as_frame, missing):
    x, y = g(2000)
    targets = np.where(np.arange(2000) < missing, math.nan, y[:, 0] + 1000)
    model, first = CCA(1), CCA(1)
    if as_frame:
        first.learn_many(frame(x[:missing], "x"), pd.Series(targets[:missing]))
        model.learn_many(frame(x[missing:], "x"), pd.Series(targets[missing:]))
        first.merge(model)
    else:
        fitted(
            first,
            [(event, target) for (event, _), target in zip(pairs(x, y), targets, strict=True)],
        )
    assert (first.n_samples, first.correlations) == (2000, pytest.approx([0.9], abs=0.02))


def test_a_target_without_a_value_is_not_predicted():
    model = fitted(CCARegressor(), [({"a": t}, {"p": 2.0 * t, "q": None}) for t in range(9)])
    assert set(model.predict_one({"a": 1})) == {"p"}


def test_a_prediction_with_a_gap_is_the_regression_on_the_rest():
    x, y = gaussian(500, sizes=(4, 2))
    whole, rest = (by_frames(CCARegressor(None, l2=0), view, y) for view in (x, x[:, :3]))
    x[:, 3] = math.nan
    assert_allclose(
        outputs(whole, pairs(x[:9], y[:9])), outputs(rest, pairs(x[:9, :3], y[:9])), atol=1e-5
    )
    assert_allclose(whole.predict_many(frame(x[:9], "x")), outputs(whole, pairs(x[:9], y[:9])))


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2, None])
@pytest.mark.parametrize("training_gaps", [0, 0.2])
def test_the_detector_keeps_its_rate_and_its_power(k, training_gaps):
    x, y = gaussian(7000, (0.98, 0.95))
    detector = by_frames(CCADetector(k), *(with_gaps(v[:4000], training_gaps) for v in (x, y)))
    events, limit = np.hstack([x, y])[4000:], detector.threshold(0.02)

    def alarms(rows):
        return (outputs(detector, pairs(rows[:, :5], rows[:, 5:])) > limit).mean()

    assert alarms(events) == pytest.approx(0.02, abs=0.012)
    assert alarms(events * np.r_[[1] * 5, [-1] * 4]) > 0.7
    events[np.arange(3000), np.arange(3000) % 9] = math.nan
    assert alarms(events) == pytest.approx(0.02, abs=0.012)
    assert alarms(events * np.r_[[1] * 5, [-1] * 4]) > 0.3
