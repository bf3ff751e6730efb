"""MultiCCA against a batch eigensolver and against CCA, on every route."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from river import checks, linear_model
from scipy import linalg

from river_cca import CCA, Lagged, MultiCCA, distributed
from tests.support import factorial, fitted, frozen, gaussian, is_finite, pairs

VIEWS = {"a": "a*", "b": "b*", "c": "c*"}


def table(n=400, sizes=(5, 4, 3), seed=0):
    """Views that share two factors, in assorted units."""
    rng = np.random.default_rng(seed)
    mixes = [rng.normal(size=(2, size)) * [[1.5], [0.7]] for size in sizes]
    shared = rng.normal(size=(n, 2))
    columns = {
        f"{name}{i}": (column + rng.normal(size=n)) * 10.0 ** (i % 3) + i
        for name, mix in zip("abcde", mixes, strict=False)
        for i, column in enumerate((shared @ mix).T)
    }
    return pd.DataFrame(columns)


def stream(frame):
    return [(event,) for event in frame.to_dict("records")]


def batch_weights(frame, l2, k=2, weights=None):
    """The generalised eigenvectors, scaled so that each view's scores have variance 1."""
    joint = np.cov(frame.T, aweights=weights, bias=True)
    view = np.array([name[0] for name in frame])
    within = joint * (view == view[:, None])
    vectors = linalg.eigh(joint - within, within + l2 * np.diag(joint.diagonal()))[1]
    vectors = vectors[:, ::-1][:, :k]
    return vectors / np.sqrt((view == view[:, None]) @ (vectors * (within @ vectors)))


def stacked(model):
    views = model.weights.items()
    return np.array([view[f"{name}{i}"] for name, view in views for i in range(len(view))])


def assert_same_but_for_signs(found, expected):
    assert_allclose(found * np.sign((found * expected).sum(axis=0)), expected, atol=1e-8)


@pytest.mark.parametrize("sizes", [(5, 4, 3), (1, 6, 2), (3, 3, 3, 2, 4), (50, 40, 30)])
@pytest.mark.parametrize("l2", [0, 0.3])
def test_it_matches_a_batch_eigensolver(sizes, l2):
    frame = table(sizes=sizes)
    views = {name: f"{name}*" for name in "abcde"[: len(sizes)]}
    model = fitted(MultiCCA(views, l2=l2), stream(frame))
    assert_same_but_for_signs(stacked(model), batch_weights(frame, l2))


@pytest.mark.parametrize("seed", range(10))
def test_without_a_ridge_correlations_descend(seed):
    model, rows = MultiCCA(VIEWS, 4, l2=0), table(600, (6, 5, 7))[60 * seed : 60 * seed + 60]
    model.learn_many(rows)
    assert model.correlations == sorted(model.correlations, reverse=True)


def test_held_out_correlations_keep_the_order_of_the_components():
    """Under a large ridge, a weak relation among many features has the larger eigenvalue."""
    rng = np.random.default_rng(0)
    broad, narrow = rng.normal(size=(2, 3000))
    columns = {}
    for view in "abc":
        shared = broad + rng.normal(size=3000)
        columns |= {f"{view}{i}": shared + 0.1 * rng.normal(size=3000) for i in range(6)}
        columns[f"{view}6"] = narrow + 0.3 * rng.normal(size=3000)
    model = MultiCCA(VIEWS, 2, l2=10)
    model.learn_many(pd.DataFrame(columns))
    assert_allclose([model.correlations, model.held_out_correlations], [[0.5, 0.92]] * 2, atol=0.05)


def test_fading_and_windows_match_the_batch_fit_of_what_they_remember():
    frame = table()
    fading = fitted(MultiCCA(VIEWS, l2=0.1, fading_factor=0.01), stream(frame))
    weights = 0.99 ** np.arange(len(frame))[::-1]
    assert_same_but_for_signs(stacked(fading), batch_weights(frame, 0.1, weights=weights))
    window = fitted(MultiCCA(VIEWS, l2=0.1, window_size=90), stream(frame))
    assert_same_but_for_signs(stacked(window), batch_weights(frame[-90:], 0.1))


@pytest.mark.parametrize("options", [{}, {"l2": 0.2, "steady": True}, {"lags": 1}], ids=str)
def test_with_two_views_it_is_cca(options):
    events = [(x | y,) for x, y in pairs(*gaussian(300))]
    ours = fitted(MultiCCA({"x": "x*", "y": "y*"}, **options), events)
    cca = fitted(CCA(y_features="y*", **options), events)
    assert ours.weights == {"x": cca.x_weights, "y": cca.y_weights}
    assert ours.transform_one(*events[0]) == cca.transform_one(*events[0])
    assert (ours.ridge, ours.held_out_correlations) == (cca.ridge, cca.held_out_correlations)
    assert ours.pairwise_correlations["x", "y"] == pytest.approx(cca.correlations)


@pytest.mark.parametrize("steady", [False, True])
def test_what_it_reports_is_true_of_its_outputs(steady):
    frame, model = table(), MultiCCA(VIEWS, prefix="m", steady=steady)
    fitted(fitted(model, stream(frame[:30])), stream(frame[30:]))
    scores = model.transform_many(frame)
    assert list(scores) == ["m_a0", "m_a1", "m_b0", "m_b1", "m_c0", "m_c1"]
    assert model.transform_one(frame.iloc[0].to_dict()) == pytest.approx(scores.iloc[0].to_dict())
    assert_allclose([scores.mean(), scores.std(ddof=0) - 1], 0, atol=1e-9)
    assert list(model.pairwise_correlations) == list(combinations("abc", 2))
    for (a, b), found in model.pairwise_correlations.items():
        assert_allclose(found, [scores[f"m_{a}{i}"].corr(scores[f"m_{b}{i}"]) for i in (0, 1)])
    assert_allclose(model.correlations, np.mean(list(model.pairwise_correlations.values()), axis=0))
    assert model.loadings["b"]["b2"][1] == pytest.approx(frame["b2"].corr(scores["m_b1"]))
    weights, means = pd.DataFrame(model.weights["c"]), pd.Series(model.means["c"])
    assert_allclose((frame[means.index] - means) @ weights.T, scores[["m_c0", "m_c1"]], atol=1e-9)


def test_held_out_correlations_tell_signal_from_noise():
    frame, model = table(4000, (12, 12, 12)), MultiCCA(VIEWS, 3)
    model.learn_many(frame[:300])
    scores = model.transform_many(frame[300:]).corr()
    later = [
        np.mean([scores[f"cca_{a}{i}"][f"cca_{b}{i}"] for a, b in combinations("abc", 2)])
        for i in range(3)
    ]
    assert model.correlations[2] > 0.2
    assert_allclose(model.held_out_correlations[:2], later[:2], atol=0.05)
    assert abs(model.held_out_correlations[2]) < 0.1


def test_the_chosen_ridge_leaves_a_signal_under_a_common_mode():
    frame = table(500, (5, 5, 5))
    frame /= frame.std()
    modes = np.random.default_rng(1).normal(0, 100, (500, 3))
    frame += modes.repeat(5, axis=1)
    chosen, plain = (fitted(MultiCCA(VIEWS, 1, l2=l2), stream(frame)) for l2 in (None, 0))
    assert chosen.correlations == pytest.approx(plain.correlations, abs=0.02)
    assert max(chosen.ridge.values()) < 1e-3


@pytest.mark.parametrize("holes", ["values", "views"])
def test_missing_values_do_not_shrink_the_correlations(holes):
    frame, rng = table(3000), np.random.default_rng(1)
    gaps = rng.random(frame.shape) < 0.25
    if holes == "views":
        gaps = gaps[:, :3].repeat((5, 4, 3), axis=1)
    whole, holed = MultiCCA(VIEWS), MultiCCA(VIEWS)
    whole.learn_many(frame)
    holed.learn_many(frame.mask(gaps))
    assert holed.correlations == pytest.approx(whole.correlations, abs=0.04)


def test_a_view_is_scored_from_its_own_features_alone():
    events = stream(table())
    model, (event,) = fitted(MultiCCA(VIEWS, 1, absent="mean"), events), events[0]
    alone = model.transform_one({key: event[key] for key in event if key[0] == "b"})
    expected = {"cca_a0": 0, "cca_b0": model.transform_one(event)["cca_b0"], "cca_c0": 0}
    assert alone == pytest.approx(expected)


def test_max_deviation_removes_a_spike():
    frame = table(1000)
    clean = fitted(MultiCCA(VIEWS), stream(frame))
    frame.loc[500, "c0"] = 1e6
    screened = fitted(MultiCCA(VIEWS, max_deviation=6), stream(frame))
    assert screened.correlations == pytest.approx(clean.correlations, abs=0.01)
    with pytest.warns(UserWarning, match="'c0'.*max_deviation"):
        fitted(MultiCCA(VIEWS), stream(frame))


def test_lags_join_the_first_view():
    series = np.random.default_rng(0).normal(size=302)
    frame = pd.DataFrame({"a": series[2:], "b": series[:-2], "c": -series[:-2]})
    model = fitted(MultiCCA(VIEWS, 1, lags=2), stream(frame))
    assert model.correlations[0] > 0.99
    assert abs(model.loadings["a"][Lagged("a", 2)][0]) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("steady", [False, True])
def test_scores_follow_on_from_one_solve_to_the_next(steady):
    frame = table(600)
    model, earlier = MultiCCA(VIEWS, fading_factor=0.01, steady=steady), None
    for start in range(0, 600, 50):
        model.learn_many(frame[start : start + 50])
        scores = model.transform_many(frame)
        assert earlier is None or scores.corrwith(earlier).min() > 0.5
        earlier = scores


@pytest.mark.slow
def test_parts_merge_into_the_fit_of_the_whole():
    import dask.dataframe

    frame = table()
    first, second = (fitted(MultiCCA(VIEWS, l2=0.1), stream(p)) for p in (frame[:70], frame[70:]))
    first.merge(second)
    parts = dask.dataframe.from_pandas(frame, npartitions=3)
    for model in (first, distributed.fit(first.clone(), parts, scheduler="synchronous")):
        assert_same_but_for_signs(stacked(model), batch_weights(frame, 0.1))
    with pytest.raises(ValueError, match="different parameters: views"):
        first.merge(MultiCCA(dict(reversed(VIEWS.items())), l2=0.1))


@pytest.mark.parametrize(
    "options", [{}, {"steady": True, "lags": 1}, {"window_size": 50}, {"n_components": None}]
)
def test_a_pickle_goes_on_as_the_original_does(options):
    frame = table(150)
    views = {"a": frame.columns[:5], "b": "b*", "c": None}
    model = fitted(MultiCCA(views, **options), stream(frame[:100]))
    saved = pickle.dumps(model)
    assert b"river_cca." not in saved
    assert b"pandas" not in saved
    loaded = pickle.loads(saved)
    assert loaded.pairwise_correlations == model.pairwise_correlations
    assert frozen(fitted(loaded, stream(frame[100:]))) == frozen(fitted(model, stream(frame[100:])))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("l2", [None, 0])
def test_outputs_are_finite_from_the_first_event_as_keys_arrive(seed, l2):
    rng, model = np.random.default_rng(seed), MultiCCA(VIEWS, 4, l2=l2, steady=seed % 2 == 0)
    assert model.pairwise_correlations["a", "c"] == model.held_out_correlations == [0.0] * 4
    for t in range(40):
        keys = ["a", "b", "c", *(f"{view}{rng.integers(t + 1)}" for view in "abc")]
        event = {key: rng.choice([0.0, 1.0, 2.0, np.nan], p=[0.3, 0.3, 0.3, 0.1]) for key in keys}
        model.learn_one(event)
        assert np.isfinite(list(model.transform_one(event).values())).all()
    assert np.isfinite(model.held_out_correlations).all()
    assert is_finite(model)


def test_a_view_that_shares_nothing_scores_zero():
    model = MultiCCA({"first": ["a"], "second": ["p"], "apart": ["b"]}, l2=0)
    fitted(model, [(x | y,) for x, y in factorial(3)])
    assert model.weights["apart"] == {"b": [0, 0]}
    assert model.pairwise_correlations["first", "second"] == pytest.approx([0.8, 0])


@pytest.mark.parametrize(
    ("views", "message"),
    [
        (None, "views must be a dict of two or more named views"),
        ({"a": "a*"}, "two or more"),
        (["a*", "b*"], "must be a dict"),
        ({"a": "a*", 2: "b*"}, "named views"),
        ({"a": "a*", "b": []}, r"views\['b'\] must be a non-empty collection"),
        ({"a": "a*", "b": "b*", "c": ["a1"]}, r"views\['a'\] and views\['c'\] overlap.*'a1'"),
        ({"a": "a*", "b": "a*"}, "overlap"),
        ({"a": None, "b": "b*", "c": None}, "'a' and 'c' overlap: both are None"),
        ({"v": "a*", "v1": "b*"}, "'v' and 'v1' would share the output key 'cca_v10'"),
    ],
)
def test_bad_views_are_refused(views, message):
    with pytest.raises(ValueError, match=message):
        MultiCCA(views, 11)


def test_names_are_refused_only_if_their_keys_can_collide():
    views = {"v": "a*", "v1": "b*", "v01": "c*"}
    assert len(MultiCCA(views, 10).transform_one({})) == 30
    with pytest.raises(ValueError, match="would share"):
        MultiCCA(views, None)


def test_an_overlap_that_only_an_event_shows_loses_nothing():
    model = fitted(
        MultiCCA(VIEWS | {"c": lambda key: key[0] == "c" or key == "ax"}), stream(table())
    )
    before = frozen(model)
    with pytest.raises(ValueError, match=r"views\['a'\] and views\['c'\] overlap.*'ax'"):
        model.learn_one({"a9": 1.0, "ax": 1.0})
    assert frozen(model) == before


def test_a_view_that_matches_nothing_is_named():
    with pytest.warns(UserWarning, match=r"views\['c'\]='z\*' matches no key"):
        model = fitted(MultiCCA(VIEWS | {"c": "z*"}), stream(table(20)))
    assert model.correlations == [0, 0]


def test_a_learner_behind_it_gets_every_view():
    pipeline = MultiCCA(VIEWS, 1) | (learner := linear_model.LinearRegression())
    for (event,) in stream(table(50)):
        pipeline.learn_one(event, event["a0"])
    assert set(learner.weights) == {"cca_a0", "cca_b0", "cca_c0"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no key of the first event")  # some checks drop features
def test_rivers_checks_pass():
    model = MultiCCA(**next(MultiCCA._unit_test_params()))
    assert not model._unit_test_skips()
    checks.check_estimator(model)
