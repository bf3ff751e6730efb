"""CCARegressor beside river's multi-output regressors: each event is predicted, then learned."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from river import compose, datasets, linear_model, multioutput, optim, preprocessing, tree

from river_cca import CCARegressor
from tests.generators import tables

from . import data, measure

SKIPPED = 100  # the first events are learned, but not scored


def solar_flare() -> tables.Pair:
    encoder = (compose.SelectType(str) | preprocessing.OneHotEncoder()) + compose.SelectType(int)
    events = [(encoder.transform_one(x), y) for x, y in datasets.SolarFlare()]
    keys = sorted({key for x, _ in events for key in x})
    return tables.from_river(({key: x.get(key, 0) for key in keys}, y) for x, y in events)


def progressive(model: Any, pair: tables.Pair) -> tuple[float, float]:
    """The mean squared error, and µs an event."""
    stream = [tuple(dict(enumerate(row.tolist())) for row in r) for r in zip(*pair, strict=True)]
    predictions, start = [], time.perf_counter()
    for x, y in stream:
        predictions.append(model.predict_one(x))
        model.learn_one(x, y)
    cost = 1e6 * (time.perf_counter() - start) / len(stream)
    table = np.array([[p.get(key, 0.0) for key in stream[0][1]] for p in predictions])
    with np.errstate(all="ignore"):
        return float(np.fmin(((table - pair[1])[SKIPPED:] ** 2).mean(), np.inf)), cost


def candidates(targets: int) -> dict[str, list[Any]]:
    """river's linear models get the best of four step sizes. Ours have one setting each."""
    linear = [linear_model.LinearRegression(optim.SGD(lr)) for lr in (1e-2, 3e-3, 1e-3, 3e-4)]
    scaler = preprocessing.StandardScaler
    return {
        "`CCARegressor(2)`": [CCARegressor(2)],
        "`CCARegressor`, full rank": [CCARegressor(targets)],
        "`PerOutputRegressor`": [scaler() | multioutput.PerOutputRegressor(m) for m in linear],
        "`RegressorChain`": [scaler() | multioutput.RegressorChain(m) for m in linear],
        "`ISOUPTreeRegressor`": [scaler() | tree.ISOUPTreeRegressor()],
    }


def main() -> None:
    folder = data.parser(__doc__).parse_args().data
    sets = {"SolarFlare": solar_flare(), "digit halves": tables.digit_halves()}
    if folder:
        sets["mfeat"] = data.mfeat(folder)
        sets["Tennessee Eastman"] = data.tennessee_eastman(folder, "d00_te")
    results: dict[str, list[str]] = {}
    for pair in sets.values():
        x, y = tables.shuffled(pair, 0)
        y = tables.standardised(y)  # so that the targets count alike, and the mean scores 1
        for name, models in candidates(y.shape[1]).items():
            error, cost = min(progressive(model, (x, y)) for model in models)
            results.setdefault(name, []).append(f"{error:.3f}, {cost:,.0f} µs")
    measure.header("error, time an event", *sets)
    for name, cells in results.items():
        measure.row([name, *cells])


if __name__ == "__main__":
    main()
