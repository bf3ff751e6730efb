"""Restarts, and the promise that old pickles go on loading."""

import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import river_cca
from river_cca import CCA, MSGCCA
from river_cca.estimators import pickling as _pickling
from tests.fixtures.write import FIXED, LEARNED, answer, learned, stream, wrapper_answers
from tests.support import (
    EXACT,
    VARIANTS,
    each,
    elsewhere,
    factorial,
    fitted,
    frozen,
    gaussian,
    leaves,
    pairs,
    prequential,
)

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("v*/*.pickle"))
WRAPPERS = sorted((Path(__file__).parents[1] / "fixtures").glob("wrappers_*/*.pickle"))


def resume(pickles):
    """Go on from each (pickle, position). Also says which kernels did it."""
    runs = [prequential(pickle.loads(saved), stream()[at:]) for saved, at in pickles]
    return runs, river_cca.backend()


def interrupted(make, positions):
    """Pickles at these positions, and what the unbroken run went on to output from each."""
    model, pickles, results = make(), [], []
    for at, event in enumerate(stream()):
        if at in positions:
            pickles.append((pickle.dumps(model), at))
        results.append(prequential(model, [event]))
    return pickles, [[v for result in results[at:] for v in result] for at in positions]


@pytest.mark.slow
@each(VARIANTS)
def test_a_pickle_at_any_event_resumes_to_the_same_outputs(make):
    pickles, expected = interrupted(make, [0, 1, 2, 17, 99, 100, 101, 128, 250])
    assert resume(pickles)[0] == expected


@pytest.mark.slow
def test_it_resumes_in_another_process_under_another_hash_seed_and_without_the_kernels():
    runs = [interrupted(make, [77]) for make in VARIANTS.values()]
    pickles, expected = ([run[part][0] for run in runs] for part in (0, 1))
    assert elsewhere(resume, pickles, PYTHONHASHSEED="12345")[0] == expected
    results, backend = elsewhere(resume, pickles, RIVER_CCA_KERNELS="numpy")
    assert backend == "numpy"
    for result, reference in zip(results, expected, strict=True):
        assert_allclose(result, reference, rtol=1e-5, atol=1e-5)


def test_an_unseeded_random_rounding_resumes_too():
    pickles, expected = interrupted(lambda: MSGCCA(rounding="random"), [50])
    assert resume(pickles)[0] == expected


@pytest.mark.slow
@each(VARIANTS)
def test_the_state_is_plain_data_and_names_no_internal_module(make):
    model = fitted(make(), factorial(10))
    plain = np.ndarray | list | str | int | float | None
    assert all(isinstance(value, plain) for _, value in leaves(model.__getstate__()))
    texts = {
        text for _, text, _ in pickletools.genops(pickle.dumps(model)) if isinstance(text, str)
    }
    assert {text for text in texts if "river_cca" in text} == {"river_cca"}


@pytest.mark.slow
@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_pickle_loads_and_goes_on(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    model = pickle.loads(path.read_bytes())
    n_without_past = max(getattr(model, "x_lags", None) or [0])
    assert model.n_samples + getattr(model, "n_refused", 0) + n_without_past == LEARNED
    # One that was never read solves now, and formats 1 to 3 undid the ridge within the span.
    solves = path.stem in ("CCA-unread", "MSG-unread")
    assert_allclose(answer(model), expected["correlations"], atol=1e-4 if solves else 1e-9)
    # Earlier formats learned the stream's gaps otherwise, and left MultiCCA's components unsorted.
    slack = 1e-3 if path.parent.name == f"v{_pickling.FORMAT_VERSION}" else 0.02
    later = answer(learned(model, stream()[LEARNED:]))
    assert_allclose(sorted(later), sorted(expected["later"]), atol=slack)


@pytest.mark.parametrize("path", WRAPPERS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_predictor_or_frozen_loads_with_its_outputs(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert_allclose(wrapper_answers(pickle.loads(path.read_bytes())), expected, atol=1e-9)
    texts = {text for _, text, _ in pickletools.genops(path.read_bytes()) if isinstance(text, str)}
    assert {text for text in texts if "river_cca" in text} == {"river_cca"}


def test_the_current_format_has_a_fixture_of_every_estimator():
    current = {path.stem for path in FIXTURES if path.parent.name == f"v{_pickling.FORMAT_VERSION}"}
    assert current == set(FIXED)


def test_a_newer_format_is_refused_by_name():
    state = CCA().__getstate__() | {"format_version": 99}
    with pytest.raises(ValueError, match=r"CCA was pickled in format version 99.*Upgrade"):
        CCA.__new__(CCA).__setstate__(state)


def test_an_older_format_goes_through_its_migration(monkeypatch):
    model, version = fitted(CCA(), factorial()), _pickling.FORMAT_VERSION
    old = model.__getstate__()
    old["features"] = old.pop("schema")
    monkeypatch.setattr(_pickling, "FORMAT_VERSION", version + 1)
    monkeypatch.setitem(_pickling.MIGRATIONS, version, lambda s: s | {"schema": s["features"]})
    loaded = CCA.__new__(CCA)
    loaded.__setstate__(old)
    assert frozen(loaded) == frozen(model)


@each(EXACT)
def test_the_first_read_after_a_restart_agrees_to_the_last_bit(make):
    events = [x | y for x, y in pairs(*gaussian(120, sizes=(15, 12)))]
    model = fitted(make(y_features="y*", absent="mean"), zip(events[:100]))
    method = next(m for m in ("transform_one", "predict_one", "score_one") if hasattr(model, m))
    for event in events[100:]:
        restarted = pickle.loads(pickle.dumps(model))
        assert getattr(restarted, method)(event) == getattr(model, method)(event)
