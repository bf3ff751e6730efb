"""Arbitrary sequences of learning, reading, refusals, new keys and restarts."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from tests.support import VARIANTS, each, frozen, is_finite, output

keys = st.sampled_from(["a", "b", "c", 1, 2.5, ("t", 0)])
numbers = st.integers(-3, 3) | st.floats(-1e100, 1e100) | st.sampled_from([None, math.nan])
views = st.dictionaries(keys, numbers)
weights = st.sampled_from([1.0, 1.0, 0, 3, 1e-20, 1e20])
options = st.fixed_dictionaries(
    {
        "n_components": st.integers(1, 3),
        "l2": st.sampled_from([None, 0, 0.1]),
        "scale": st.booleans(),
        "absent": st.sampled_from(["zero", "mean"]),
    }
)


def learned(model):
    """The state, but for the snapshot, which reads do renew."""
    return {k: v for k, v in frozen(model).items() if "snapshot" not in k and "unseen" not in k}


@pytest.mark.slow
@each(VARIANTS)
def test_only_accepted_events_shape_a_model(make):
    class Service(RuleBasedStateMachine):
        """`model` suffers everything. `control` only learns the accepted events."""

        @initialize(options=options)
        def start(self, options):
            self.model, self.control = make(**options), make(**options)

        @rule(events=st.lists(st.tuples(views, views, weights), min_size=1, max_size=4))
        def learn(self, events):
            for event in events:
                self.model.learn_one(*event)
                self.control.learn_one(*event)

        @rule(seed=st.integers(0, 99), names=st.lists(keys, min_size=1, unique=True))
        def learn_a_stretch(self, seed, names):
            rows = np.random.default_rng(seed).normal(size=(20, len(names))).tolist()
            events = [dict(zip(names, row, strict=True)) for row in rows]
            self.learn([(event, {"a": sum(event.values())}) for event in events])

        @rule(x=views, y=views)
        def read(self, x, y):
            assert np.isfinite(output(self.model, x, y)).all()
            correlations = self.model.correlations
            assert self.model.l2 != 0 or correlations == sorted(correlations, reverse=True)
            assert 0 <= min(correlations) <= max(correlations) <= 1

        @rule(x=views, y=views, bad=st.sampled_from([math.inf, 1e200, "1", [1]]))
        def refuse(self, x, y, bad):
            with pytest.raises(ValueError, match="'bad'"):
                self.model.learn_one(x | {"new": 1}, y | {"bad": bad})
            with pytest.raises(ValueError, match="'bad'"):
                self.model.learn_many(pd.DataFrame({"new": [1, 2]}), [y, y | {"bad": bad}])

        @rule()
        def restart(self):
            self.model = pickle.loads(pickle.dumps(self.model))

        @invariant()
        def the_two_agree(self):
            assert is_finite(self.model)
            assert learned(self.model) == learned(self.control)

    run_state_machine_as_test(Service, settings=settings(max_examples=15, stateful_step_count=20))
