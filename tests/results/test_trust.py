"""Tests of significance and held-out figures where the textbook's assumptions fail."""

import math
import warnings

import numpy as np
import pytest
from sklearn.datasets import load_digits

from river_cca import CCA
from tests import ordinary
from tests.generators import mishaps, tables
from tests.support import ar, by_frames, every_route, g, gaussian, held_out, with_gaps

SEEDS = range(100)


def first_row(x, y, w=None, autocorrelated=False, **options):
    model = CCA(1, **options)
    model.learn_many(x, y, w)
    return model.significance(autocorrelated)[0]


def share_significant(rows):
    return np.mean([row["p_value"] < 0.05 for row in rows])


def unrelated(seed, n=2000):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 6)), rng.normal(size=(n, 5))


@pytest.mark.slow
def test_ordinary_streams_pass_only_if_they_are_related():
    assert ordinary.share_passed(SEEDS, 0.0) <= 0.1
    assert ordinary.share_passed(range(300), 0.3) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"fading_factor": 0.004}, {"window_size": 500}], ids=str)
@pytest.mark.parametrize("mishap", ["gaps", "late"])
def test_gaps_relate_nothing(mishap, options):
    rows = []
    for seed in SEEDS:
        x, y = unrelated(seed, 1000)
        if mishap == "gaps":
            x, y = with_gaps(x, 0.3, seed), with_gaps(y, 0.3, seed)
        else:
            x[:700, 0] = math.nan
        rows.append(first_row(x, y, **options))
    assert {row["test"] for row in rows} == {"segments"}
    assert 0 < share_significant(rows) <= 0.1


@pytest.mark.slow
def test_survey_weights_relate_nothing():
    weights = np.random.default_rng(0).lognormal(7, 0.5, 2000)
    assert 0 < share_significant(first_row(*unrelated(seed), weights) for seed in SEEDS) <= 0.1


def test_large_whole_weights_are_said_to_count_as_repeats():
    with pytest.warns(UserWarning, match="count as repeats"):
        assert first_row(*unrelated(0), np.arange(2000) % 200 + 900)["test"] == "wilks"
    with warnings.catch_warnings(action="error"):
        assert first_row(*unrelated(0), 0.3) == pytest.approx(first_row(*unrelated(0)))


@pytest.mark.slow
def test_sparse_bits_relate_nothing():
    tables = (np.random.default_rng(seed).random((2, 300, 20)) < 0.02 for seed in SEEDS)
    assert share_significant(first_row(*pair, autocorrelated=True) for pair in tables) <= 0.05


def test_a_relation_is_found_with_more_features_than_events():
    rows = []
    for rng in map(np.random.default_rng, range(10)):
        table = rng.normal(size=(100, 1)) + rng.normal(size=(100, 140))
        rows.append(first_row(table[:, :120], table[:, 120:]))
    assert share_significant(rows) >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize(("phi", "noise"), [(0.99, 0), (0.95, 1), (1, 0)])
def test_slow_series_relate_nothing(phi, noise):
    series = (mishaps.unrelated_series(seed, phi, noise) for seed in SEEDS)
    assert share_significant(first_row(*pair, autocorrelated=True) for pair in series) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("is_walk", [False, True])
def test_nor_do_they_hold_out(is_walk):
    figures = []
    for rng in map(np.random.default_rng, range(20)):
        walks = rng.normal(size=(2000, 20)).cumsum(axis=0)
        model = by_frames(CCA(1), *np.hsplit(walks if is_walk else ar(2000, [0.99] * 20, rng), 2))
        assert model.correlations[0] > 0.6
        figures.append(abs(model.held_out_correlations[0]))
    assert np.mean(figures) < 0.1
    assert np.mean(np.less(figures, 0.3)) >= 0.9


@pytest.mark.slow
@every_route
def test_each_row_and_the_summary_name_the_test(route):
    x, y = g(1000)
    whole, patchy = route(CCA(), x, y), route(CCA(), with_gaps(x, 0.1), y)
    assert [row["test"] for row in whole.significance()] == ["wilks"] * 2
    assert "Test: Wilks" in whole.summary()
    assert whole.significance(autocorrelated=True)[0]["test"] == "segments"
    assert patchy.significance()[0]["test"] == "segments"
    assert patchy.significance()[0]["p_value"] < 0.001
    assert "Test: by segments" in patchy.summary()


@pytest.mark.slow
def test_later_components_are_tested_beyond_the_earlier_ones():
    models = [by_frames(CCA(3), *gaussian(1000, (0.9, 0.4), seed=seed)) for seed in range(40)]
    shares = [
        share_significant(rows)
        for rows in zip(*(m.significance(True) for m in models), strict=True)
    ]
    assert shares[:2] == [1, 1]
    assert shares[2] <= 0.1


def test_a_table_sorted_by_class_is_learned_as_well_as_a_shuffled_one():
    (x, y), order = tables.digit_halves(), load_digits().target[:1300].argsort(kind="stable")
    in_order, shuffled = (
        by_frames(CCA(4), x[order], y[order]),
        by_frames(CCA(4), x[:1300], y[:1300]),
    )
    found = held_out(in_order, x[1300:], y[1300:]).sum()
    assert found > 0.99 * held_out(shuffled, x[1300:], y[1300:]).sum()
    assert sum(in_order.held_out_correlations) < found  # the figure is cautious


@pytest.mark.slow
def test_the_held_out_figure_is_that_of_a_model_with_all_the_events():
    """Each fold's model has only two thirds of them, and by itself reads 0.04 too low here."""
    excess = []
    for seed in range(40):
        x, y = gaussian(3400, correlations=(0.7,), sizes=(30, 30), seed=seed)
        model = CCA(1, l2=0)
        model.learn_many(x[:400], y[:400])
        scores = model.transform_many(x[400:]), model.transform_y_many(y[400:])
        excess.append(model.held_out_correlations[0] - np.corrcoef(np.hstack(scores).T)[0, 1])
    assert np.mean(excess) == pytest.approx(0, abs=0.027)
