"""The estimators as ordinary Python objects."""

import copy
import dataclasses
import inspect
import pickle
import pydoc
import subprocess
import sys
import typing

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import compose, linear_model, optim

import river_cca
from river_cca import CCA, MSGCCA
from tests.support import ESTIMATORS, ROOT, each, factorial, fitted, frozen, gaussian, pairs

CLASSES = [
    getattr(river_cca, name) for name in river_cca.__all__ if "CCA" in name or "Monitor" in name
]
each_class = pytest.mark.parametrize("kind", CLASSES)


@pytest.mark.slow
@each(ESTIMATORS)
def test_assigning_and_cloning_with_attributes_are_mutations(make):
    stream = pairs(*gaussian(100))
    assigned, mutated = (fitted(make(), stream) for _ in range(2))
    cloned, before = assigned.clone({"l2": 1.0}, include_attributes=True), assigned.x_weights
    assert assigned.l2 is None
    assigned.l2 = 1.0
    mutated.mutate({"l2": 1.0})
    assert frozen(assigned) == frozen(cloned) == frozen(mutated)
    assert fitted(assigned, stream).x_weights == fitted(mutated, stream).x_weights != before


@each(ESTIMATORS)
def test_a_parameter_that_cannot_change_names_clone(make):
    model = fitted(make(), factorial(3))
    before = frozen(model)
    with pytest.raises(ValueError, match="clone"):
        model.n_components = 3
    with pytest.raises(ValueError, match="clone"):
        model.clone({"absent": "mean"}, include_attributes=True)
    with pytest.raises(ValueError, match="l2 must be"):
        model.l2 = -1
    model.n_components = 2
    assert frozen(model) == before


def test_a_scheduler_survives_a_clone_with_attributes():
    model = fitted(MSGCCA(lr=optim.schedulers.InverseScaling(0.1)), factorial(5))
    assert model.clone({"max_staleness": 0.2}, include_attributes=True).lr.learning_rate == 0.1


class Tagged(CCA):
    def __init__(self, tag="a", strength=1.0):
        self.tag = tag
        super().__init__(1, l2=strength / 10)
        self.strength = strength


def test_a_subclass_with_other_arguments():
    model = fitted(Tagged("b"), factorial(3))
    assert (model.clone().tag, model.clone().n_samples) == ("b", 0)
    for twin in (pickle.loads(pickle.dumps(model)), copy.copy(model), copy.deepcopy(model)):
        assert (type(twin), frozen(twin)) == (Tagged, frozen(model))
    stronger = model.clone({"strength": 5.0}, include_attributes=True)
    assert (stronger.strength, stronger.ridge["x"], stronger.n_samples) == (5.0, 0.5, 24)


@pytest.mark.slow
@each_class
def test_the_source_and_the_help_are_there(kind):
    assert f"class {kind.__name__}(" in inspect.getsource(kind)
    names = inspect.signature(kind).parameters
    assert set(typing.get_type_hints(kind.__init__)) == {*getattr(kind, "_checks", names), "return"}
    text = pydoc.render_doc(kind, renderer=pydoc.plaintext)
    for name in names:
        assert f"self.{name} = " in inspect.getsource(kind.__init__)
        assert f"\n{name}\n    " in inspect.getdoc(kind)
    assert "Parameters" in text
    assert "As in" not in inspect.getdoc(kind)
    assert not dataclasses.is_dataclass(kind)


@pytest.mark.slow
def test_a_type_checker_follows_the_constructors(tmp_path):
    pytest.importorskip("mypy")
    program = """from river_cca import CCA, MSGCCA, MultiCCA
MultiCCA({"a": "a*", "b": ["b"], "c": None}, 3).learn_one({"a": 1.0})
MSGCCA(2, x_lags=range(3), lr=0.1).transform_one({"a": 1.0})
CCA(n_component=2)"""
    (path := tmp_path / "program.py").write_text(program)
    command = [sys.executable, "-m", "mypy", path]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    (error,) = (line for line in report.splitlines() if ": error:" in line)
    assert 'program.py:4: error: Unexpected keyword argument "n_component"' in error


def test_released_arguments_keep_their_positions_and_new_ones_are_keyword_only():
    shared = "n_components x_features y_features l2 scale absent"
    shared += " fading_factor max_staleness max_features"
    stochastic = "rank whitening_rank lr warm_up rounding seed"
    own = dict.fromkeys(("CCA", "CCARegressor", "CCADetector"), "window_size")
    for name, more in (
        own | {"MSGCCA": stochastic, "MEGCCA": stochastic, "WideCCA": "preconditioner_rank"}
    ).items():
        parameters = inspect.signature(getattr(river_cca, name)).parameters.values()
        assert [
            p.name for p in parameters if p.kind != p.KEYWORD_ONLY
        ] == f"{shared} {more}".split()


def test_two_transformers_share_a_union():
    union = CCA(1, prefix="exact") + MSGCCA(1, prefix="quick")
    learner = linear_model.LinearRegression()
    pipeline = compose.Pipeline(union, learner)
    for x, y in factorial(10):
        pipeline.learn_one(x, y["p"])
    assert set(learner.weights) == {"exact_x0", "quick_x0"}
    assert set(union.transform_many(pd.DataFrame([x]))) == set(learner.weights)


@pytest.mark.parametrize(
    "collect",
    [pd.Index, pd.Series, pl.Series, pa.array, np.array, lambda names: dict.fromkeys(names).keys()],
)
def test_any_collection_is_a_selector(collect):
    stream = [(x | y,) for x, y in factorial(3)]
    model = pickle.loads(pickle.dumps(fitted(CCA(y_features=collect(["p", "q"])), stream)))
    assert frozen(model) == frozen(fitted(CCA(y_features=["p", "q"]), stream))


@pytest.mark.slow
def test_steady_components_do_not_throw_a_learner():
    x, y = gaussian(6000, (0.8, 0.8), (3, 3))
    target = np.linalg.lstsq(x, y[:, 0])[0] @ x.T

    def error(**options):
        model, learner, errors = CCA(**options), linear_model.LinearRegression(), []
        for (event, view), value in zip(pairs(x, y), target, strict=True):
            scores = model.transform_one(event)
            errors.append((learner.predict_one(scores) - value) ** 2)
            learner.learn_one(scores, value)
            model.learn_one(event, view)
        return np.mean(errors[2000:]) / target.var()

    assert error(fading_factor=0.005, steady=True) < error() + 0.03 < error(fading_factor=0.005)


def test_steady_outputs_keep_their_guarantees():
    x, y = gaussian(400)
    model = CCA(steady=True, y_features="y*")
    for a, b in pairs(x, y):
        model.learn_one(a | b)
        model.transform_one(a | b)
    model.refresh()
    table = np.cov(model.transform_many(pd.DataFrame([a | b for a, b in pairs(x, y)])).T, ddof=0)
    assert table[:2, :2] == pytest.approx(np.eye(2))
    assert table[:2, 2:].diagonal() == pytest.approx(model.correlations)


@pytest.mark.slow
@pytest.mark.parametrize("asked", [False, True])
def test_falling_back_to_numpy_warns_unless_asked_for(asked):
    script = (
        "import importlib.util, os; real = importlib.util.find_spec\n"
        "importlib.util.find_spec = lambda n, *a: None if 'river_cca' in n else real(n, *a)\n"
        f"os.environ['RIVER_CCA_KERNELS'] = {'numpy' * asked!r}\n"
        "import river_cca; print(river_cca.backend())"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True
    )
    assert (result.stdout.strip(), result.stderr.count("were not built")) == ("numpy", not asked)
