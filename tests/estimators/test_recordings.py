"""Lags, sequences, confounders, weights, forgetting and routes, drawn at random and combined."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA
from tests.support import ar

X_COLUMNS, Y_COLUMNS, CONFOUNDERS = [0, 1, 2], [3, 4], [5]
FADING, WINDOW = 0.01, 120
N_UNSEEN = 20


def pick(rng, *options):
    return options[rng.integers(len(options))]


def drawn_options(rng):
    options = {
        "x_features": X_COLUMNS,
        "y_features": Y_COLUMNS,
        "x_lags": pick(rng, [0], [9], range(3), (7, 0, 2)),
        "y_lags": pick(rng, [0], [4], range(2)),
        "confounders": pick(rng, None, CONFOUNDERS),
    }
    return options | pick(rng, {}, {"fading_factor": FADING}, {"window_size": WINDOW})


def by_arrays(model, rows, weights):
    for row, weight in zip(rows, weights.tolist(), strict=True):
        model.learn_one(row, w=weight)


def by_dicts(model, rows, weights):
    for row, weight in zip(rows.tolist(), weights.tolist(), strict=True):
        model.learn_one(dict(enumerate(row)), w=weight)


def by_table(model, rows, weights):
    model.learn_many(rows, w=weights)


def by_frame(model, rows, weights):
    model.learn_many(pd.DataFrame(rows).iloc[:, ::-1], w=weights)


def learned_in_pieces(model, rows, weights, rng):
    """Each piece goes by a route of its own, and may be followed by a read or a restart."""
    for piece in np.split(np.arange(len(rows)), np.sort(rng.integers(0, len(rows), 4))):
        pick(rng, by_arrays, by_dicts, by_table, by_frame)(model, rows[piece], weights[piece])
        if rng.random() < 0.3:
            model.transform_one(rows[0])
        if rng.random() < 0.3:
            model = pickle.loads(pickle.dumps(model))
    return model


def remembered(weights, options):
    """What is left of each weight at the end."""
    if "fading_factor" in options:
        later = weights.sum() - weights.cumsum()
        return (1 - (1 - FADING) ** weights) * (1 - FADING) ** later
    if "window_size" in options:
        return weights * (np.arange(len(weights)) >= len(weights) - WINDOW)
    return weights


def batch_fit(rows, learned, weights, options):
    """The correlations at the rows `learned`, and both views' scores of the unseen rows."""
    times = np.concatenate([learned, np.arange(len(rows) - N_UNSEEN, len(rows))])
    roots, seen = np.sqrt(weights / weights.sum())[:, None], slice(len(learned))
    held = np.column_stack([np.ones(len(times)), rows[times][:, options["confounders"] or []]])
    whitened = []
    for columns, lags in ((X_COLUMNS, options["x_lags"]), (Y_COLUMNS, options["y_lags"])):
        view = np.hstack([rows[times - lag][:, columns] for lag in lags])
        view -= held @ np.linalg.lstsq(roots * held[seen], roots * view[seen])[0]
        whitened.append(view @ np.linalg.inv(np.linalg.qr(roots * view[seen]).R))
    x, y = whitened
    left, correlations, right = np.linalg.svd((roots * x[seen]).T @ (roots * y[seen]))
    return correlations[:2], np.hstack([x @ left[:, :2], y @ right.T[:, :2]])[-N_UNSEEN:]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model has learned nothing")
@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_options_and_routes_gives_the_batch_fit(seed):
    rng = np.random.default_rng(seed)
    options, lengths = drawn_options(rng), [*rng.choice([3, 10, 60, 200], 3), 150]
    rows = ar(sum(lengths) + N_UNSEEN, [0.9, 0.7, 0.5, 0, 0, 0], rng) @ rng.normal(size=(6, 6)) + 10
    weights = pick(rng, np.ones(len(rows)), rng.choice([0, 0.5, 1, 3], len(rows)))
    sequences = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    is_merged = not options.keys() & {"fading_factor", "window_size"} and rng.random() < 0.5

    model = CCA(l2=0, **options)
    for times in sequences:
        model.end_sequence()
        if is_merged:
            model.merge(learned_in_pieces(model.clone(), rows[times], weights[times], rng))
        else:
            model = learned_in_pieces(model, rows[times], weights[times], rng)
    model.refresh()

    longest = max(*options["x_lags"], *options["y_lags"])
    learned = np.concatenate([times[longest:] for times in sequences])
    learned = learned[weights[learned] > 0]
    correlations, scores = batch_fit(rows, learned, remembered(weights[learned], options), options)
    assert model.n_samples == len(learned)
    assert_allclose(model.correlations, correlations, atol=1e-6)
    found = model.transform_many(rows[-N_UNSEEN:])
    assert_allclose(found * np.sign((found * scores).sum(axis=0)), scores, atol=1e-5)
