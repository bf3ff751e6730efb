"""Time series: false findings on autocorrelated noise and, with --data, a year of predictions."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from river import linear_model, preprocessing

from river_cca import CCA, CCARegressor
from tests.generators import tables

from . import data, measure

RUNS, EVENTS, LEVEL = 400, 2000, 0.05
SKIPPED = 100  # the first hours are learned, but not scored


def called_significant(phis: list[float], coupling: float) -> list[float]:
    """The share of runs, by the textbook test and by the one that allows for memory."""
    rng, calls = np.random.default_rng(0), []
    for _ in range(RUNS):
        x, y = (tables.autoregressive(EVENTS, phis, rng) for _ in "xy")
        y[:, -1] += coupling * x[:, -1]
        model = CCA(1, l2=0)
        model.learn_many(*(view @ rng.normal(size=(len(phis), len(phis))) for view in (x, y)))
        with warnings.catch_warnings(action="ignore"):
            calls.append([model.significance(a)[0]["p_value"] < LEVEL for a in (False, True)])
    return np.mean(calls, axis=0).tolist()


def significance() -> None:
    measure.header(
        "each view", "textbook", "`autocorrelated=True`", "the same, with a correlation of 0.45"
    )
    cases = {f"3 features, φ = {phi}": [phi] * 3 for phi in (0, 0.5, 0.9, 0.95)}
    cases |= {"φ = 0, 0.5 and 0.95": [0, 0.5, 0.95], "10 features, φ = 0.95": [0.95] * 10}
    for name, phis in cases.items():
        shares = (*called_significant(phis, 0.0), called_significant(phis, 0.5)[1])
        measure.row([name, *(f"{share:.1%}" for share in shares)])


def rivers_errors(pair: tables.Pair) -> Any:
    """A pipeline for each gas. It cannot take gaps, so it skips those hours."""
    errors = np.full(pair[1].shape, np.nan)
    for gas, targets in enumerate(pair[1].T):
        model = preprocessing.StandardScaler() | linear_model.LinearRegression()
        for t in np.flatnonzero(~np.isnan(pair[0]).any(axis=1) & ~np.isnan(targets)):
            event = dict(enumerate(pair[0][t].tolist()))
            errors[t, gas] = abs(model.predict_one(event) - targets[t])
            model.learn_one(event, targets[t])
    return errors[SKIPPED:]


def prediction(pair: tables.Pair) -> None:
    theirs = rivers_errors(pair)
    measure.header("MAE, over river's", "CO", "benzene", "NOx", "NO₂", "mean")
    settings: list[dict[str, Any]] = [{}, {"fading_factor": 0.002}, {"lags": 1}]
    for options in (*settings, settings[2] | settings[1]):
        model, predictions = CCARegressor(None, **options), []
        for x, y in zip(*([dict(enumerate(row)) for row in v.tolist()] for v in pair), strict=True):
            predicted = model.predict_one(x)
            predictions.append([predicted.get(gas, np.nan) for gas in y])
            model.learn_one(x, y)
        ours = np.where(np.isnan(theirs), np.nan, np.abs(predictions - pair[1])[SKIPPED:])
        ratios = np.nanmean(ours, axis=0) / np.nanmean(theirs, axis=0)
        name = ", ".join(f"{k}={v}" for k, v in options.items())
        measure.row(
            [f"`{name}`" if name else "no options", *(f"{r:.2f}" for r in (*ratios, ratios.mean()))]
        )


def main() -> None:
    folder = data.parser(__doc__).parse_args().data
    significance()
    if folder:
        prediction(data.air_quality(folder))


if __name__ == "__main__":
    main()
