"""WideCCA on sparse, growing and heavy-tailed streams."""

import numpy as np
import pandas as pd
import pytest
from river import evaluate, feature_extraction, linear_model, metrics

from river_cca import CCA, MSGCCA, WideCCA
from tests import measures
from tests.generators import tables
from tests.support import fitted, gaussian, is_finite, outputs, pairs


def posts(n):
    """Texts whose vocabulary keeps growing, and whether each is about sport."""
    rng = np.random.default_rng(0)
    for t in range(n):
        topic = "sport" if rng.random() < 0.5 else "money"
        words = [f"{topic}{i}" for i in rng.integers(20 + t // 20, size=4)]
        yield " ".join(words + [f"any{i}" for i in rng.integers(30 + t, size=8)]), topic == "sport"


@pytest.mark.slow
def test_a_text_pipeline_with_a_growing_vocabulary():
    model = feature_extraction.BagOfWords() | WideCCA(1) | linear_model.LogisticRegression()
    assert evaluate.progressive_val_score(posts(1500), model, metrics.Accuracy()).get() > 0.9
    assert len(model["WideCCA"].x_weights) > 1000


def test_a_text_pipeline_takes_batches():
    texts, labels = map(pd.Series, zip(*posts(600), strict=True))
    model = feature_extraction.BagOfWords() | WideCCA(1)
    for start in range(0, 500, 100):
        model.learn_many(texts[start : start + 100], labels[start : start + 100])
    assert abs(np.corrcoef(model.transform_many(texts[500:])["cca_x0"], labels[500:])[0, 1]) > 0.7


@pytest.mark.slow
def test_it_beats_low_rank_whitening_on_sparse_topics():
    pair = tables.topics(4000, 400, 60)
    wide, low_rank = (
        measures.Optimum(pair).captured(*measures.one_pass(model, pair, 0))
        for model in (WideCCA(4, None, "y*", 0.1), MSGCCA(4, None, "y*", 0.1, whitening_rank=32))
    )
    assert wide > max(0.8, low_rank)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:One value")
@pytest.mark.parametrize("seed", range(3))
def test_heavy_tailed_rows_do_not_make_it_diverge(seed):
    pair = tables.planted(4000, 100, 80, seed)
    sizes = np.abs(np.random.default_rng(seed).standard_t(2, size=(4000, 1)))
    model = WideCCA(4, y_features="y*", l2=0.1)
    found = measures.one_pass(model, (pair[0] * sizes, pair[1] * sizes), seed)
    assert is_finite(model)
    exact = measures.one_pass(
        CCA(4, y_features="y*", l2=0.1), (pair[0] * sizes, pair[1] * sizes), 0
    )
    clean = measures.Optimum(pair)  # the exact fit chases the largest rows, and so sets the bar
    assert clean.captured(*found) > max(0.5, clean.captured(*exact))


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(3, 3), (30, 20)])
def test_the_start_does_not_magnify_rounding_error(sizes):
    x, y = gaussian(320, sizes=sizes)
    streams = pairs(x, y), pairs(3 * x, y)
    first, second = (outputs(fitted(WideCCA(), events), events[-20:]) for events in streams)
    assert np.abs(first - second).max() < 1e-8
