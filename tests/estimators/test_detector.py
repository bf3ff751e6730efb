from collections import UserDict

import numpy as np
import pytest
from river import anomaly, preprocessing
from scipy.stats import chi2
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from river_cca import CCA, CCADetector
from tests.support import factorial, fitted, gaussian, outputs, pairs


def joint(stream):
    return [(x | y,) for x, y in stream]


def test_the_score_is_the_documented_t_squared():
    stream = pairs(*gaussian(200))
    # The detector's pairs are those of classical CCA within the span of the transformer's scores.
    u, v = np.hsplit(outputs(fitted(CCA(), stream), stream), 2)
    left, rho, right = np.linalg.svd(u.T @ v / len(u))
    u, v = u @ left, v @ right.T
    expected = ((v - rho * u) ** 2 / (1 - rho**2)).sum(axis=1)
    detector = fitted(CCADetector(y_features="y*"), joint(stream))
    assert [detector.score_one(x) for (x,) in joint(stream)] == pytest.approx(expected)
    assert outputs(fitted(CCADetector(), stream), stream).ravel() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"fading_factor": 0.001}, {"n_components": 6}])
def test_false_alarms_match_alpha(options):
    events = joint(pairs(*gaussian(22_000)))
    detector, scores = fitted(CCADetector(y_features="y*", **options), events[:2000]), []
    for (x,) in events[2000:]:
        scores.append(detector.score_one(x))
        detector.learn_one(x)
    for alpha in (0.01, 0.1):
        assert np.mean(np.array(scores) > detector.threshold(alpha)) == pytest.approx(
            alpha, rel=0.2
        )


def test_the_threshold_is_a_chi_squared_quantile():
    assert CCADetector(3).threshold(0.05) == pytest.approx(chi2.ppf(0.95, 3))
    with pytest.raises(ValueError, match="alpha"):
        CCADetector().threshold(1)


@pytest.mark.parametrize("l2", [0, None])
def test_a_perfect_correlation_is_safe(l2):
    detector = fitted(CCADetector(1, l2=l2), [({"a": t % 7}, 2 * (t % 7) + 1) for t in range(99)])
    assert detector.score_one({"a": 3.3}, 7.6) < 1e-6
    assert detector.threshold() < detector.score_one({"a": 3.3}, 7.7) < np.inf
    assert np.isfinite(detector.score_one({"a": -1e100}, 1e100))


def test_the_explanation_is_the_fall_in_score_when_a_value_is_mended():
    x, y = gaussian(300)
    stream, rows = joint(pairs(x, y)), np.hstack([x, y])
    detector = fitted(CCADetector(y_features="y*"), stream)
    event = stream[0][0] | {"y1": 9.0}
    falls, values = detector.explain_one(event), np.array([list(event.values())])
    for i, name in enumerate(event):
        regression = make_pipeline(StandardScaler(), Ridge(alpha=9))  # d/n, on n rows
        regression.fit(np.delete(rows, i, axis=1), rows[:, i])
        mended = event | {name: regression.predict(np.delete(values, i, axis=1))[0]}
        assert falls[name] == pytest.approx(detector.score_one(event) - detector.score_one(mended))


def test_the_explanation_names_the_broken_relation_wherever_the_others_stand():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 4))
    stream = pairs(x, x + rng.normal(size=x.shape) / 20)
    detector = fitted(CCADetector(4), stream)
    for x, y in stream[:50]:
        falls = detector.explain_one(x, y | {"y2": y["y2"] + 0.5})
        assert set(list(falls)[:2]) == {"x2", "y2"}


def test_a_target_that_shares_a_name_is_explained_separately():
    detector = fitted(CCADetector(1), [({"y": x["a"]}, y["p"]) for x, y in factorial(5)])
    assert set(detector.explain_one({"y": 1}, 5)) == {"y", ("y", "y")}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "wrap",
    [
        lambda detector: anomaly.ThresholdFilter(detector, detector.threshold(0.01)),
        lambda detector: anomaly.QuantileFilter(detector, q=0.99),
        lambda detector: anomaly.QuantileFilter(preprocessing.StandardScaler() | detector, q=0.99),
    ],
    ids=["threshold", "quantile", "pipeline"],
)
def test_inside_rivers_filters_from_the_first_event(wrap, seed):
    x, y = gaussian(4000, (0.98, 0.95), seed=seed)
    model, alarms = wrap(CCADetector(y_features="y*")), []
    for (event,) in joint(pairs(x, y)):
        alarms.append(model.classify(model.score_one(event)))
        model.learn_one(event)
    assert np.mean(alarms[2000:]) < 0.04
    broken = [model.classify(model.score_one(event)) for (event,) in joint(pairs(x, -y)[:200])]
    assert np.mean(broken) > 0.8


@pytest.mark.parametrize("absent", ["zero", "mean"])
def test_the_shortcut_scores_as_the_checked_path_does(absent):
    events = [event for (event,) in joint(pairs(*gaussian(200)))]
    detector = CCADetector(y_features="y*", absent=absent, max_deviation=6)
    for t, event in enumerate(events):
        probe = [event, event | {"x0": 99.0}, {k: event[k] for k in list(event)[1:]}][t % 3]
        # Only a plain dict can take the shortcut.
        assert detector.score_one(probe) == pytest.approx(detector.score_one(UserDict(probe)))
        detector.learn_one(event)
