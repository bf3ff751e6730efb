"""Estimators built outside the package, on `river_cca.extend`."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, extend
from tests.estimators.outside import (
    BLOCK,
    Declared,
    Dense,
    Packed,
    Plain,
    Renamed,
    Shrunk,
    Tuned,
    stream,
)
from tests.support import fitted, frozen, g, pairs, with_gaps

MAKERS = {
    "plain": Plain,
    "declared": Declared,
    "tuned": Tuned,
    "shrunk": Shrunk,
    "renamed": Renamed,
    "dense": Dense,
    "packed": Packed,
}
# What release 0.2.0 made of each after 100 events, and its correlations then and after all 200.
RELEASED = pickle.loads((Path(__file__).parent / "outside.pickle").read_bytes())
# That release undid a ridge within its span, which shows under a large one.
RELEASED["shrunk"]["later"] = fitted(CCA(l2=0.5), stream()).correlations


@pytest.mark.parametrize("name", MAKERS)
def test_they_have_their_released_signatures_and_results(name):
    make, released = MAKERS[name], RELEASED[name]
    parameters = inspect.signature(make).parameters.values()
    ours = [(p.name, p.default, p.kind) for p in parameters]
    assert [entry for entry in ours if entry in released["signature"]] == released["signature"]
    assert all(
        entry[2].name == "KEYWORD_ONLY" for entry in ours if entry not in released["signature"]
    )
    model = fitted(make(), stream())
    assert_allclose(model.correlations, released["later"], atol=1e-3)
    assert frozen(pickle.loads(pickle.dumps(model))) == frozen(model)
    assert frozen(model.clone()) == frozen(make())


@pytest.mark.parametrize("name", MAKERS)
def test_their_released_pickles_load_and_go_on(name):
    released = RELEASED[name]
    model = pickle.loads(released["pickle"])
    assert_allclose(model.correlations, released["correlations"], atol=1e-12)
    assert_allclose(fitted(model, stream()[100:]).correlations, released["later"], atol=1e-3)


def test_a_declared_parameter_is_checked_documented_and_mutable():
    with pytest.raises(ValueError, match="block must be a positive integer, not 0"):
        Declared(block=0)
    model = fitted(Tuned(), stream())
    model.block = 8
    assert (model._learner.solver.size, model.n_samples) == (8, 200)
    with pytest.raises(ValueError, match="clone"):
        model.lags = 2
    assert "\nblock\n    Events in a block." in Tuned.__doc__
    assert "\nl2\n    The ridge" in Tuned.__doc__


def test_a_declaration_may_replace_an_inherited_parameter():
    @extend.estimator
    class Three(CCA):
        n_components: int = BLOCK.field(default=3, keyword_only=False, mutable=False)

    assert (Three().n_components, Three(4, "a*").x_features) == (3, "a*")


def stream_with_gaps():
    """The first correlation is 0.9. Filling the gaps with means would make it about 0.7."""
    x, y = g(1500)
    x[:500, 1] = np.nan
    return pairs(with_gaps(x, 0.2), with_gaps(y, 0.2))


@pytest.mark.slow
@pytest.mark.parametrize("make", [Dense, Packed])
@pytest.mark.parametrize("fading_factor", [None, 0.002])
def test_a_solver_that_revises_its_own_scatter_has_gaps_filled(make, fading_factor):
    model = fitted(make(1, fading_factor=fading_factor), stream_with_gaps())
    assert model.correlations[0] == pytest.approx(0.9, abs=0.03)
    learner = model._learner
    variances = learner.solver.covariances.dense(11).diagonal() / learner.stream.marginals.weight
    assert_allclose(variances, learner.stream.marginals.variance)


@pytest.mark.parametrize(("make", "is_filled"), [(Packed, True), (Plain, False)])
def test_a_blocks_values_are_filled_for_a_solver_with_covariances(make, is_filled):
    events = stream_with_gaps()[:94]
    values = fitted(make(), events)._learner.peek().values
    given = np.array([[*x.values(), *y.values()] for x, y in events[-len(values) :]])
    assert np.isnan(given).any()
    assert np.isfinite(values).all() == is_filled
    assert_allclose(values[~np.isnan(given)], given[~np.isnan(given)])


def test_the_former_names_are_there():
    learner = fitted(Dense(), stream())._learner
    block, solver = learner.peek(), learner.solver
    assert block.revision is block.uncertainty is None
    for view in block.views:
        assert (view.prop is view.nugget, view.guard is view.fixed_ridge) == (True, True)
    assert solver.prepare(block, learner.snapshot) is None
    assert solver.n_busy_events(32, block.layout) == 0
