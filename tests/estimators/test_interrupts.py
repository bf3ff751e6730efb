"""An exception at any line of learning leaves the model that learned its `n_samples` events."""

import copy
import itertools
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import river_cca
from river_cca import CCA, MSGCCA, ProcessMonitor
from river_cca.input import batch
from tests.support import VARIANTS, each, fitted, frozen, gaussian, pairs

PACKAGE = str(Path(river_cca.__file__).parent)
MODELS = VARIANTS | {
    "lags": partial(CCA, lags=2),
    "MSG-screened": partial(MSGCCA, max_deviation=6),
}


def interrupted(action, at):
    """Run `action`, raising as the package reaches its `at`-th distinct line. Whether it did."""
    seen = set()

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        if event == "line":
            seen.add((frame.f_code, frame.f_lineno))
            if len(seen) > at:
                raise (KeyboardInterrupt, MemoryError)[at % 2]
        return trace

    sys.settrace(trace)
    try:
        action()
    except (KeyboardInterrupt, MemoryError):
        return True
    finally:
        sys.settrace(None)
    return False


def assert_whole(model, step, states, following):
    """Interrupt `step` at every line. `states` are those of the unbroken model, by `n_samples`."""
    for at in itertools.count():
        victim = copy.deepcopy(model)
        if not interrupted(partial(step, victim), at):
            assert at > 0
            return
        assert frozen(victim) == states[victim.n_samples], at
        if at % 10 == 0:  # it also goes on, by whatever it holds outside its pickle
            for event in following[victim.n_samples - model.n_samples :]:
                victim.learn_one(*event)
            assert frozen(victim) == states[max(states)], at


def states_along(model, stream):
    model = copy.deepcopy(model)
    states = {model.n_samples: frozen(model)}
    for event in stream:
        model.learn_one(*event)
        states[model.n_samples] = frozen(model)
    return states


def growing():
    """New keys keep arriving, and some values are missing."""
    return [
        (x | {f"new{t // 7}": 1.0} | ({"x1": None} if t % 5 == 4 else {}), y)
        for t, (x, y) in enumerate(pairs(*gaussian(70, sizes=(3, 2))))
    ]


@pytest.mark.slow
@each(MODELS)
@pytest.mark.parametrize("at", [0, 61, 63], ids=["first", "ordinary", "a new key ends a block"])
def test_learn_one(make, at):
    stream = growing()
    model = fitted(make(), stream[:at])
    following = stream[at : at + 2]
    assert_whole(
        model, lambda m: m.learn_one(*stream[at]), states_along(model, following), following
    )


@pytest.mark.slow
@each({name: MODELS[name] for name in ("CCA", "MSG", "MEG-low-rank", "Wide", "window")})
def test_learn_many(make, monkeypatch):
    monkeypatch.setattr(batch, "CHUNK_VALUES", 64)
    stream = pairs(*gaussian(72, sizes=(3, 2)))
    model, following = (
        fitted(make(), stream[:56]),
        [(x | {"z": x["x0"] ** 2}, y) for x, y in stream[56:]],
    )
    X, Y = (pd.DataFrame(list(view)) for view in zip(*following, strict=True))
    assert_whole(model, lambda m: m.learn_many(X, Y), states_along(model, following), following)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 30])
def test_the_monitor(count):
    rows = np.random.default_rng(0).normal(size=(200, 2)).tolist()
    stream = [(dict(enumerate(row)),) for row in rows]
    model, following = (
        fitted(ProcessMonitor(1, alpha=1e-9), stream[:165]),
        stream[165 : 165 + count],
    )
    assert_whole(
        model,
        lambda m: [m.learn_one(*e) for e in following],
        states_along(model, following),
        following,
    )


def test_an_interrupt_in_a_solvers_backlog_takes_the_event_out_of_the_past(monkeypatch):
    stream, model = pairs(*gaussian(1500, sizes=(20, 12))), MSGCCA(x_lags=[0, 1, 2])
    events = iter(stream)
    while not model._learner.solver.is_busy:
        model.learn_one(*next(events))
    before = frozen(model)

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(type(model._learner.solver), "work", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.learn_one(*next(events))
    assert frozen(model) == before


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"x_lags": [0, 1]}], ids=["plain", "lagged"])
def test_an_array_that_ends_a_block(options):
    x, y = gaussian(90, sizes=(3, 2))

    def started():
        model = CCA(**options)
        model.learn_many(x[:50], y[:50])
        return model

    whole = started()
    before = frozen(whole)
    whole.learn_many(x[50:], y[50:])
    for at in itertools.count():
        victim = started()
        if not interrupted(partial(victim.learn_many, x[50:], y[50:]), at):
            break
        if frozen(victim) == before:
            victim.learn_many(x[50:], y[50:])
        assert frozen(victim) == frozen(whole), at
    assert at > 50
