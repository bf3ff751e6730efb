"""Loadings, shares of variance, significance, the summary and the plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.datasets import load_linnerud
from statsmodels.multivariate.cancorr import CanCorr
from statsmodels.multivariate.manova import MANOVA

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA, plot
from tests.support import factorial, fitted, gaussian, outputs, pairs


def test_loadings_are_not_weights():
    stream = [({"a": x["a"], "sum": x["a"] + x["b"]}, y) for x, y in factorial()]
    model = fitted(CCA(l2=0), stream)
    assert [abs(v[0]) for v in model.x_loadings.values()] == pytest.approx([1, 0.5**0.5])
    assert [abs(v[0]) for v in model.x_weights.values()] == pytest.approx([1, 0], abs=1e-12)


@pytest.mark.parametrize("l2", [0, None, 1.0])
def test_loadings_and_shares_are_correlations_with_the_outputs(l2):
    x, y = gaussian(200)
    model = fitted(CCA(l2=l2), pairs(x, y))
    table = np.corrcoef(np.hstack([x, y, outputs(model, pairs(x, y))]).T)
    x_u, y_u, x_v, y_v = table[:5, 9:11], table[5:9, 9:11], table[:5, 11:], table[5:9, 11:]
    assert_allclose(list(model.x_loadings.values()), x_u, atol=1e-10)
    assert_allclose(list(model.y_loadings.values()), y_v, atol=1e-10)
    assert_allclose(
        [model.x_variance_explained, model.y_variance_explained],
        [(x_u**2).mean(axis=0), (y_v**2).mean(axis=0)],
    )
    assert_allclose(
        [model.x_redundancy, model.y_redundancy], [(x_v**2).mean(axis=0), (y_u**2).mean(axis=0)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("make", [MSGCCA, MEGCCA])
@pytest.mark.parametrize("options", [{}, {"whitening_rank": 4}, {"x_lags": [0]}])
def test_the_stochastic_methods_explain_themselves_as_the_exact_one_does(make, options):
    x, y = gaussian(3000)
    model, exact = make(**options), CCA()
    for own in (model, exact):
        own.learn_many(x, y)
    for name in ("x_loadings", "y_loadings", "x_means", "y_means"):
        ours, theirs = (list(getattr(own, name).values()) for own in (model, exact))
        assert_allclose(np.abs(ours), np.abs(theirs), atol=0.08)
    for name in ("x_redundancy", "y_variance_explained", "held_out_correlations"):
        assert_allclose(getattr(model, name), getattr(exact, name), atol=0.05)
    assert model.summary().startswith(f"{make.__name__} of 5 + 4 features, 3,000 events")
    assert "p-value" not in model.summary() and make(**options).summary()
    assert len(plot.loadings(model).patches) == 9 and len(plot.correlations(model).patches) == 4
    pyplot.close("all")


def test_linnerud():
    first = fitted(CCA(3, l2=0), pairs(*load_linnerud(return_X_y=True))).significance()[0]
    assert (first["wilks_lambda"], first["p_value"]) == pytest.approx((0.3504, 0.0635), abs=5e-5)


@pytest.mark.parametrize("window_size", [None, 80])
def test_significance_matches_statsmodels(window_size):
    x, y = gaussian(80, (0.7, 0.4), (4, 4))
    ours = pd.DataFrame(fitted(CCA(4, l2=0, window_size=window_size), pairs(x, y)).significance())
    theirs = CanCorr(y, x).corr_test().stats[["Wilks' lambda", "F Value", "Pr > F"]]
    assert set(ours.pop("test")) == {"wilks"}
    assert_allclose(ours, theirs.astype(float), rtol=1e-9)


@pytest.mark.parametrize("sizes", [(6, 3), (3, 6), (5, 2)])
def test_significance_for_views_of_unequal_width(sizes):
    """Here CanCorr's degrees of freedom change with the order of the views; MANOVA's do not."""
    x, y = gaussian(60, (0.5, 0.3), sizes)
    ours = pd.DataFrame(fitted(CCA(min(sizes), l2=0), pairs(x, y)).significance())
    theirs = CanCorr(y, x).corr_test().stats
    assert_allclose(ours["wilks_lambda"], theirs["Wilks' lambda"].astype(float), rtol=1e-9)
    design = np.c_[x, np.ones(60)]
    table = MANOVA(y, design).mv_test([("x", np.eye(sizes[0], sizes[0] + 1))])["x"]["stat"]
    expected = table.loc["Wilks' lambda", ["Value", "F Value", "Pr > F"]].astype(float)
    assert_allclose(ours.drop(columns="test").iloc[0], expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("options", "n"), [({}, 30), ({"fading_factor": 0.02}, 250)])
def test_p_values_are_calibrated_on_noise(options, n):
    p_values = np.array(
        [
            fitted(CCA(1, **options), pairs(*gaussian(n, (), seed=seed))).significance()[0][
                "p_value"
            ]
            for seed in range(400)
        ]
    )
    assert 0.02 <= (p_values < 0.05).mean() <= 0.08
    assert 0.42 <= (p_values < 0.5).mean() <= 0.58


@pytest.mark.parametrize("n", [0, 1, 2, 6, 8])
@pytest.mark.parametrize("l2", [None, 0])
def test_too_few_rows_claim_nothing(n, l2):
    model = fitted(CCA(3, l2=l2), pairs(*gaussian(n, (), (5, 5))))
    assert [row["p_value"] for row in model.significance()] == [1.0] * 3
    assert f"{n} events" in model.summary()


def test_redundant_features_cost_no_degrees_of_freedom():
    padded = [(x | {"sum": x["a"] + x["b"], "seven": 7}, y) for x, y in factorial(3)]
    rows, plain = (fitted(CCA(3), stream).significance() for stream in (padded, factorial(3)))
    pd.testing.assert_frame_equal(pd.DataFrame(rows), pd.DataFrame(plain), atol=1e-12)
    assert rows[2] == {"wilks_lambda": 1.0, "f_value": 0.0, "p_value": 1.0, "test": "wilks"}


@pytest.fixture
def oddly_named():
    names = {"a": "<b>$a_$</b>", "b": "b\x1b[2J\n"}
    yield fitted(CCA(), [({names[k]: v for k, v in x.items()}, y) for x, y in factorial(5)])
    pyplot.close("all")


def test_names_stay_text_in_the_summary(oddly_named):
    summary = oddly_named.summary()
    assert all(text in repr(summary) for text in ("0.800", "<b>$a_$</b>", r"b\x1b[2J\n"))
    assert "&lt;b&gt;$a_$&lt;/b&gt;" in summary._repr_html_()
    assert "<b>$" not in summary._repr_html_()


def test_the_plots_draw_the_models_figures(oddly_named):
    bars = plot.correlations(oddly_named).patches
    assert [
        bar.get_height() for bar in bars
    ] == oddly_named.correlations + oddly_named.held_out_correlations
    ax = plot.loadings(oddly_named, component=0, top=1)
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["<b>$a_$</b>", "p"]
    assert [abs(bar.get_width()) for bar in ax.patches] == pytest.approx([1, 1])
    lines = plot.correlations_over_time({10: [0.9, 0.5], 20: [0.8, 0.6]}).lines
    assert lines[1].get_xydata().tolist() == [[10, 0.5], [20, 0.6]]


def test_the_plots_refuse_what_they_cannot_draw(oddly_named):
    with pytest.raises(TypeError, match="Only CCA"):
        plot.loadings(WideCCA())
    with pytest.raises(ValueError, match="from 0 to 1"):
        plot.loadings(oddly_named, component=2)
    with pytest.raises(ValueError, match="empty"):
        plot.correlations_over_time([])
