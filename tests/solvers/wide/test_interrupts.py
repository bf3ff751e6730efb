"""An exception at any line leaves the model that learned its `n_samples` events."""

import itertools
import pickle
import sys

import pytest

from river_cca import WideCCA
from tests.solvers.wide.streams import is_sparse, labelled, scores, translations
from tests.support import fitted, frozen

STREAM = [(x | {f"new{t}": 1.0}, y) for t, (x, y) in enumerate(translations(80))]
FULL = [({f"w{i}": float(i * t % 7 + 1) for i in range(300)}, y) for t, (_, y) in enumerate(STREAM)]


def is_interrupted(action, line):
    """Run `action`, and raise when it reaches this many distinct lines of the package."""
    seen = set()

    def trace(frame, event, _):
        if "river_cca" not in frame.f_globals.get("__name__", ""):
            return None
        if event == "line":
            seen.add((frame.f_code, frame.f_lineno))
            if len(seen) > line:
                raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(previous)
    return False


def learn(model, stream):
    for event in stream:
        model.learn_one(*event)
    return model


def just_before_a_change(stream, to_sparse, start):
    model = learn(WideCCA(1, fading_factor=0.01, preconditioner_rank=2), stream[:start])
    for t in itertools.count(start):
        saved = pickle.dumps(model)
        if is_sparse(learn(model, stream[t : t + 1])) == to_sparse:
            return saved, stream[t : t + 1]


def a_sparse_block():
    return pickle.dumps(learn(WideCCA(1, fading_factor=0.01), STREAM[:60])), STREAM[60:69]


def more_directions(sparse):
    model = WideCCA(None, fading_factor=0.02, preconditioner_rank=2)
    events = labelled(8 if sparse else 4, 14, sparse, seed=1)
    return pickle.dumps(learn(model, labelled(60, 2, sparse))), events


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:One value")
@pytest.mark.parametrize(
    "scene",
    [
        a_sparse_block,
        lambda: just_before_a_change(STREAM, True, 0),
        lambda: just_before_a_change(STREAM[:40] + FULL, False, 40),
        lambda: more_directions(True),
        lambda: more_directions(False),
    ],
    ids=["sparse", "to sparse", "to dense", "more sparse directions", "more dense directions"],
)
def test_learning(scene):
    saved, events = scene()
    start = pickle.loads(saved).n_samples
    states = [frozen(learn(pickle.loads(saved), events[:n])) for n in range(len(events) + 1)]
    for line in itertools.count():
        model = pickle.loads(saved)
        if not is_interrupted(lambda model=model: learn(model, events), line):
            break
        done = model.n_samples - start
        assert frozen(model) == states[done]
        assert frozen(learn(model, events[done:])) == states[-1]
    assert line > 300


@pytest.mark.slow
def test_refreshing():
    def stale():
        return learn(fitted(pickle.loads(saved), STREAM[60:68]), STREAM[68:])

    saved = a_sparse_block()[0]
    expected = abs(scores(stale(), STREAM[:3])[0]).tolist()
    for line in itertools.count():
        model = stale()
        if not is_interrupted(model.refresh, line):
            break
        assert abs(scores(model, STREAM[:3])[0]).tolist() == expected
    assert line > 50
