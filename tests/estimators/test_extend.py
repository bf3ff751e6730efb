"""Estimators built outside the package, on `river_cca.extend`."""

import inspect
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, extend
from tests.estimators.outside import BLOCK, Declared, Plain, Renamed, Shrunk, Tuned, stream
from tests.support import fitted, frozen

MAKERS = {
    "plain": Plain,
    "declared": Declared,
    "tuned": Tuned,
    "shrunk": Shrunk,
    "renamed": Renamed,
}
# What release 0.2.0 made of each after 100 events, and its correlations then and after all 200.
RELEASED = pickle.loads((Path(__file__).parent / "outside.pickle").read_bytes())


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
