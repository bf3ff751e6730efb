"""The score of a pair."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from river import drift
from scipy.stats import multivariate_normal

from river_cca import CCA, KernelCCA
from tests.generators import tables
from tests.support import (
    TRANSFORMERS,
    by_frames,
    each,
    fitted,
    frame,
    gaussian,
    pairs,
    warned,
    with_gaps,
)

ALL = TRANSFORMERS | {
    "kernel": partial(KernelCCA, n_landmarks=16),
    "sparse": partial(CCA, n_nonzero=3),
}


@pytest.mark.parametrize("l2", [0, 0.7])
@pytest.mark.parametrize("options", [{}, {"steady": True}, {"n_nonzero": 3}], ids=str)
def test_at_full_rank_it_is_the_log_ratio_of_the_ridged_gaussians(l2, options):
    x, y = gaussian(200, sizes=(3, 3))
    model = fitted(CCA(None, l2=l2, **options), pairs(x[:20], y[:20]))
    model.learn_many(frame(x[20:], "x"), frame(y[20:], "y"))
    both = np.hstack([x, y])
    covariance = np.cov(both.T, bias=True) + l2 * np.diag(both.var(axis=0))

    def log_density(columns):
        law = multivariate_normal(both.mean(axis=0)[columns], covariance[columns, columns])
        return law.logpdf(both[:, columns])

    expected = log_density(np.s_[:]) - log_density(np.s_[:3]) - log_density(np.s_[3:])
    assert_allclose(
        model.similarity_many(frame(x, "x"), frame(y, "y")).diagonal(), expected, atol=1e-7
    )


@pytest.mark.slow
@each(ALL)
def test_pairs_score_above_strangers_by_every_route(make):
    x, y = gaussian(600)
    model, (x, y) = by_frames(make(), x[:560], y[:560]), (with_gaps(x[560:], 0.05), y[560:])
    table, events = model.similarity_many(frame(x, "x"), frame(y[:30], "y")), pairs(x, y)
    assert table.shape == (40, 30)
    assert table.diagonal().mean() > 0.1 > -1 > table.mean()
    assert model.similarity_one(events[3][0], events[7][1]) == pytest.approx(table[3, 7])
    lists = [a for a, _ in events], [b for _, b in events[:30]]
    assert_allclose(model.similarity_many(*lists), table, atol=1e-9)


@each(ALL)
def test_a_new_model_scores_zero(make):
    assert make().similarity_one({"a": 1.0}, {"b": 2.0}) == 0.0
    assert make().similarity_many([{"a": 1.0}], []).shape == (1, 0)


def test_both_views_may_come_from_events():
    x, y = (view + 100 for view in gaussian(200))
    table, (a, b) = frame(x, "x").join(frame(y, "y")), pairs(x, y)[0]
    model, expected = CCA(y_features="y*"), CCA()
    model.learn_many(table)
    expected.learn_many(frame(x, "x"), frame(y, "y"))
    with warned() as messages:
        assert model.similarity_one(a | b) == pytest.approx(expected.similarity_one(a, b))
        assert model.similarity_one(a, b) == pytest.approx(expected.similarity_one(a, b))
        apart = model.similarity_many(frame(x, "x"), frame(y, "y"))
    assert not messages
    assert_allclose(model.similarity_many(table, table), apart)


def test_what_cannot_be_scored_is_refused_by_name():
    x, y = gaussian(100)
    model, (a, b) = by_frames(CCA(confounders=["x4"]), x, y), pairs(x, y)[0]
    assert np.isfinite(model.similarity_one(a, b))
    with pytest.raises(ValueError, match="needs y"):
        model.similarity_one(a)
    with pytest.raises(ValueError, match="confounders"):
        model.similarity_many(frame(x, "x"), frame(y, "y"))


def test_adwin_notices_views_that_are_joined_one_row_apart():
    x, y = gaussian(1101)
    y[1000:-1] = y[1001:]
    model, detector, alarms = CCA(None), drift.ADWIN(), []
    for t, event in enumerate(pairs(x, y)):
        if t >= 300:
            detector.update(model.similarity_one(*event))
            alarms += [t] * detector.drift_detected
        model.learn_one(*event)
    assert 1000 < alarms[0] < 1100


def test_a_faint_relation_under_a_common_mode_comes_first_at_full_rank():
    x, y = tables.spectra(2000)
    model = CCA(None)
    model.learn_many(x[:1500], y[:1500])
    assert min(model.held_out_correlations[:2]) > 0.9
    assert model.similarity_many(x[1500:], y[1500:]).diagonal().mean() > 1


def test_a_small_chosen_ridge_does_not_make_new_pairs_look_unlikely():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 700, 40))
    y[:, 0] = x[:, 0] - x[:, 1] + 0.3 * y[:, 0]
    x += 30 * rng.normal(size=(700, 1))
    model = CCA(None)
    model.learn_many(x[:200], y[:200])
    fixed = CCA(None, l2=model.ridge)
    fixed.learn_many(x[:200], y[:200])
    chosen, given = (m.similarity_many(x[200:], y[200:]).diagonal().mean() for m in (model, fixed))
    assert chosen > given + 3
