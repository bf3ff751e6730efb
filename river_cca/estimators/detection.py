"""What the two detectors share: reading an event whole, against the right past, and the blame."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import Layout, Y
from river_cca.estimators import scoring
from river_cca.estimators.engine import Engine
from river_cca.input.draft import Draft
from river_cca.input.values import required
from river_cca.streaming.scatter import Scatter

# Above this correlation with its past, an event scored against a wrong one is clearly misjudged.
CLEAR_MEMORY = 0.4
CHANCE = 4.0  # standard errors: a young model's correlations can be this large without any memory


def event_row(engine: Engine, x: Any, y: Any) -> Floats:
    """The event and its target, with a value for each slot."""
    draft = Draft(engine.schema)
    entries = draft.event_entries(x, required(y) if engine.schema.from_target else None)
    engine.warn_of(draft)
    engine.check_read(entries[0])
    if engine.schema.from_target:
        engine.check_read(entries[0], Y)
    return scoring.event_row(engine, draft.known(entries), x)[0]


def check_past_moves(engine: Engine, row: Floats, covariance: Callable[[], Scatter]) -> None:
    """Warn if event after event is scored against another's past, where the past matters."""
    if not (history := engine.history):
        return
    if not history.batches.is_stream(history.length, row):
        return
    snapshot = engine.learner.snapshot
    memory = _memory(covariance(), snapshot.layout)
    if memory > CLEAR_MEMORY and memory * math.sqrt(snapshot.n) > CHANCE:
        engine.notices.warn_of_call(
            "still",
            "The past stands still: event after event was scored as if it came straight after the "
            "last one learned, as when a batch is scored before learn_many. So normal events will "
            "raise alarms. After each score, call learn_one. With w=0 it moves the past on without "
            "learning.",
        )


def _memory(covariance: Scatter, layout: Layout) -> float:
    """The largest correlation between two slots of different lags."""
    matrix = covariance.dense(len(layout))
    spread = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), math.inf))
    correlations = np.abs(matrix) / spread / spread[:, None]
    return float(correlations[layout.lag != layout.lag[:, None]].max(initial=0.0))


def ranked(names: Sequence[Hashable], falls: Floats) -> dict[Hashable, float]:
    return {names[i]: float(falls[i]) for i in np.argsort(-falls, kind="stable")}


def no_blame(engine: Engine, x: Any, y: Any) -> dict[Hashable, float]:
    """A zero for each key, whether it was learned or is only in this event."""
    draft = Draft(engine.schema)
    draft.event_entries(x, y)
    sides = [*engine.schema.in_target.tolist(), *(key.in_target for key in draft.new)]
    keys = list(zip(draft.names(), sides, strict=True))
    features = {name for name, in_target in keys if not in_target}
    return {
        ("y", name) if in_target and name in features else name: 0.0 for name, in_target in keys
    }
