"""A block's work is spread over later events, which must show in nothing but their time."""

import copy
import pickle
import sys
from functools import partial

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from river_cca import MEGCCA, MSGCCA
from river_cca.solvers.stochastic.partial_ridge import PANEL
from tests.support import each, fitted, frozen, gaussian, pairs, prequential

MAKERS = {
    "MSG": MSGCCA,
    "MEG-fading": partial(MEGCCA, fading_factor=0.002),
    "MSG-low-rank": partial(MSGCCA, whitening_rank=8),
}
VIEWS = gaussian(1000, sizes=(36, 34))
STREAM = pairs(*VIEWS)


def just_after_a_long_block(make):
    model = fitted(make(), STREAM[:800])
    while len(model._learner.pending) or not model._learner.solver.is_busy:
        model.learn_one(*STREAM[model.n_samples])
    return model


@pytest.mark.slow
@each(MAKERS)
def test_a_pickle_at_any_stage_resumes_to_the_same_state(make):
    model, copies = just_after_a_long_block(make), []
    end = model.n_samples + 12
    while model._learner.solver.is_busy:
        copies.append(pickle.loads(pickle.dumps(model)))
        model.learn_one(*STREAM[model.n_samples])
    assert len(copies) >= 5
    expected = frozen(fitted(model, STREAM[model.n_samples : end]))
    assert all(frozen(fitted(one, STREAM[one.n_samples : end])) == expected for one in copies)


@pytest.mark.slow
@each(MAKERS)
def test_a_table_and_reads_leave_the_same_solver_as_rows_do(make):
    by_rows, by_table = make(), make()
    prequential(by_rows, STREAM[:790])
    by_table.learn_many(*(pd.DataFrame(list(view)) for view in zip(*STREAM[:790], strict=True)))
    first, second = (model._learner.solver.average.mean.dense() for model in (by_rows, by_table))
    assert_allclose(first, second, rtol=0, atol=1e-12)


@pytest.mark.slow
def test_a_pickle_in_the_middle_of_a_refit_resumes_to_the_same_state():
    stream, model, copies = pairs(*gaussian(600, sizes=(PANEL + 9, 4))), MSGCCA(), []
    fitted(model, stream[:300])
    while "refit" not in model._learner.solver.backlog.stages:
        model.learn_one(*stream[model.n_samples])
    while model._learner.solver.is_busy:
        copies.append(pickle.loads(pickle.dumps(model)))
        model.learn_one(*stream[model.n_samples])
    assert any(len(one._learner.solver.partial_ridge.unfinished.matrix) for one in copies)
    end, expected = model.n_samples, frozen(fitted(model, []))
    assert all(frozen(fitted(one, stream[one.n_samples : end])) == expected for one in copies)


def interrupted(call, at):
    """Raise at the `at`-th line of the package that `call` runs. True if it got that far."""
    lines = iter(range(at, -1, -1))

    def trace(frame, event, _):
        if event == "line" and next(lines) == 0:
            raise KeyboardInterrupt
        return trace if "river_cca" in frame.f_code.co_filename else None

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(previous)
    return False


@each(MAKERS)
@pytest.mark.slow
def test_an_interrupt_in_any_stage_leaves_the_model_that_learned_its_events(make):
    model = just_after_a_long_block(make)
    while model._learner.solver.is_busy:
        n, event, at = model.n_samples, STREAM[model.n_samples], 0
        after = copy.deepcopy(model)
        after.learn_one(*event)
        states = {n: frozen(model), n + 1: frozen(after)}
        while model.n_samples == n and interrupted(partial(model.learn_one, *event), at):
            assert frozen(model) == states[model.n_samples]
            at += 1
        assert at > 10
        assert frozen(model) == states[n + 1]


@each({name: MAKERS[name] for name in ("MSG", "MEG-fading")})
def test_a_solve_waits_for_no_block_and_is_never_late(make):
    model = fitted(make(), STREAM[:300])
    learner, n_solves, unseen = model._learner, 0, 0
    model.refresh()
    for x, y in STREAM[300:]:
        before, was_busy = learner.snapshot, learner.solver.is_busy
        model.learn_one(x, y)
        model.transform_one(x)
        has_solved = learner.snapshot is not before
        n_solves, unseen = n_solves + has_solved, 0 if has_solved else unseen + 1
        assert unseen < model.max_staleness * learner.n_effective
        if model.n_samples > 330:  # the refresh came at a moment of the user's choosing
            assert not (has_solved and (was_busy or not len(learner.pending)))
    assert 15 < n_solves < 45
