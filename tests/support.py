"""Streams, and ways to compare models, that the tests share."""

import os
import pickle
import subprocess
import sys
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask.dataframe
import numpy as np
import pandas as pd
import pytest

from river_cca import CCA, MEGCCA, MSGCCA, CCADetector, CCARegressor, WideCCA, distributed
from tests.generators import tables

ROOT = Path(__file__).parent.parent

TRANSFORMERS = {
    "CCA": CCA,
    "MSG": MSGCCA,
    "MEG": MEGCCA,
    "Wide": WideCCA,
    "MSG-low-rank": partial(MSGCCA, whitening_rank=8),
    "MEG-low-rank": partial(MEGCCA, whitening_rank=8),
}
ESTIMATORS = TRANSFORMERS | {"regressor": CCARegressor, "detector": CCADetector}
VARIANTS = ESTIMATORS | {
    "window": partial(CCA, window_size=50),
    "MSG-uncapped": partial(MSGCCA, rank=None),
    "MEG-uncapped": partial(MEGCCA, rank=None),
    "MSG-random": partial(MSGCCA, rounding="random", seed=1),
    "CCA-fading": partial(CCA, fading_factor=0.01),
    "MEG-fading": partial(MEGCCA, fading_factor=0.01),
    "Wide-fading": partial(WideCCA, fading_factor=0.01),
}


EXACT = {"CCA": CCA, "regressor": CCARegressor, "detector": CCADetector}
DENSE = EXACT | {"MSG": MSGCCA, "MEG": MEGCCA}


def each(makers):
    """Run a test with each maker as its argument `make`."""
    return pytest.mark.parametrize("make", makers.values(), ids=makers.keys())


def factorial(repeats=1):
    """Eight orthogonal rows of ±1, repeated and shuffled. The correlations are 0.8 and 0.6."""
    signs = [(a, b, c) for a in (1.0, -1.0) for b in (1.0, -1.0) for c in (1.0, -1.0)]
    rows = [
        ({"a": a, "b": b}, {"p": 0.8 * a + 0.6 * c, "q": 0.6 * b + 0.8 * a * b * c})
        for a, b, c in signs
    ]
    rng = np.random.default_rng(0)
    return [rows[i] for _ in range(repeats) for i in rng.permutation(8)]


def gaussian(n, correlations=(0.9, 0.6), sizes=(5, 4), seed=0):
    """Two mixed Gaussian views with these population correlations."""
    rng = np.random.default_rng(seed)
    turns = [
        np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.uniform(0.5, 2, (size, 1))
        for size in sizes
    ]
    x, y = (rng.normal(size=(n, size)) for size in sizes)
    for i, rho in enumerate(correlations):
        y[:, i] = rho * x[:, i] + np.sqrt(1 - rho**2) * y[:, i]
    return x @ turns[0], y @ turns[1]


def pairs(x, y):
    """Events (x, y), under the keys x0, x1, … and y0, y1, …."""
    return [
        ({f"x{i}": v for i, v in enumerate(u)}, {f"y{i}": v for i, v in enumerate(w)})
        for u, w in zip(x.tolist(), y.tolist(), strict=True)
    ]


def fitted(model, stream):
    for event in stream:
        model.learn_one(*event)
    model.refresh()
    return model


def output(model, x, y):
    """Whatever this kind of estimator says about an event, as numbers."""
    if isinstance(model, CCADetector):
        return [model.score_one(x, y)]
    if isinstance(model, CCARegressor):
        return [value for _, value in sorted(model.predict_one(x).items(), key=repr)]
    return [*model.transform_one(x).values(), *model.transform_y_one(y).values()]


def outputs(model, stream):
    return np.array([output(model, *event) for event in stream])


def prequential(model, stream):
    """The outputs of a run that reads after every event."""
    results = []
    for x, y in stream:
        model.learn_one(x, y)
        results += output(model, x, y)
    return results


def leaves(state, path=""):
    if isinstance(state, dict):
        for key, value in state.items():
            yield from leaves(value, f"{path}/{key}")
    else:
        yield path, state


def frozen(model):
    """The whole state, in a form that == compares exactly."""
    return {
        path: (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else repr(value)
        for path, value in leaves(model.__getstate__())
    }


def is_finite(model):
    return all(
        np.isfinite(value).all()
        for _, value in leaves(model.__getstate__())
        if isinstance(value, np.ndarray | float)
    )


def elsewhere(function, *arguments, **environment):
    """The result of `function(*arguments)` in a new process."""
    script = (
        "import pickle, sys; function, arguments = pickle.load(sys.stdin.buffer); "
        "pickle.dump(function(*arguments), sys.stdout.buffer)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps((function, arguments)),
        env=os.environ | environment,
        cwd=ROOT,
        stdout=subprocess.PIPE,
        check=True,
    )
    return pickle.loads(result.stdout)


def g(n=6000, seed=0):
    """Independent Gaussians, six and five, but that y0 correlates with x0 at 0.9."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(n, 6)), rng.normal(size=(n, 5))
    y[:, 0] = 0.9 * x[:, 0] + np.sqrt(0.19) * y[:, 0]
    return x, y


def with_gaps(view, share, seed=1):
    return np.where(
        np.random.default_rng([seed, *view.shape]).random(view.shape) < share, np.nan, view
    )


ar = tables.autoregressive


def frame(view, letter):
    return pd.DataFrame(view).add_prefix(letter)


def by_dicts(model, x, y):
    return fitted(model, pairs(x, y))


def by_frames(model, x, y):
    for part in np.array_split(np.arange(len(x)), 3):
        model.learn_many(frame(x[part], "x"), frame(y[part], "y"))
    return model


def by_merging(model, x, y):
    for part in np.array_split(np.arange(len(x)), 3):
        model.merge(by_frames(model.clone(), x[part], y[part]), exact=False)
    return model


def by_dask(model, x, y):
    table = dask.dataframe.from_pandas(
        pd.concat([frame(x, "x"), frame(y, "y")], axis=1), npartitions=4
    )
    return distributed.fit(model, table, list(frame(y, "y")), exact=False, scheduler="sync")


def by_window(model, x, y):
    return by_frames(model.clone({"window_size": len(x)}), x, y)


def by_pickles(model, x, y):
    for part in np.array_split(np.arange(len(x)), 3):
        model = pickle.loads(pickle.dumps(by_frames(model, x[part], y[part])))
    return model


ROUTES = (by_dicts, by_frames, by_merging, by_dask, by_window, by_pickles)
every_route = pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.__name__)


def held_out(model, x, y):
    """Each component's Pearson correlation on these events."""
    u, v = np.hsplit(outputs(model, pairs(x, y)), 2)
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(u.T, v.T, strict=True)])


def plain_g(n=4000, seed=0):
    """Independent Gaussians, ten and six, but that y0 correlates with x0 at 0.85."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(n, 10)), rng.normal(size=(n, 6))
    y[:, 0] = 0.85 * x[:, 0] + 0.527 * y[:, 0]
    return x, y


@contextmanager
def warned():
    """A list that gets the text of each warning, once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    messages += [str(warning.message) for warning in caught]
