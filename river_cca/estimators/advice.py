"""The warnings for input that can be learned, but is probably not what the user meant."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from river_cca.common.layout import CONFOUNDER
from river_cca.common.notices import Notices
from river_cca.input.schema import Schema
from river_cca.input.values import shown
from river_cca.learning.learner import Learner
from river_cca.streaming.marginals import Marginals

SPIKE, ABSENT_KEY = "spike", "absent"  # the topics of two warnings
# A stream is taken to have fixed keys after this many events. With fewer, the second or third
# text would be mistaken for a slip; with more, a slip after a short training would pass.
FEWEST_EVENTS = 5
SHORT_MEMORY = 30  # events; a correlation of fewer is mostly noise
SMALL_BATCH = 32  # rows. In a loop over such batches, one of zeros does a learner no harm
WATCHED_EVENTS = 32  # after the first read. Delayed targets show within a few
MOST_READS = 4096  # that wait for their target and are remembered


def check_input(notices: Notices, doubts: dict[str, str], n_samples: int) -> None:
    for topic, message in doubts.items():
        if topic != "names" or n_samples >= FEWEST_EVENTS:
            notices.warn_of_call(topic, message)


# Keys and values


def check_views(notices: Notices, schema: Schema) -> None:
    """A warning and not an error, since a sparse stream may yet bring a matching key."""
    filled = schema.layout.view.tolist()
    for role in schema.selection.selectors:
        if role not in filled and (cause := schema.selection.why_empty(role)):
            effect = "Every output is 0.0 until each view has features."
            if role == CONFOUNDER:
                effect = "Nothing is held constant until one does."
            notices.warn_of_data(cause, f"{cause} of the first event. {effect}")


def absent_key(name: Hashable, absent_is_zero: bool) -> str:
    if absent_is_zero:
        return (
            f"The key {shown(name)} is absent from some input, where it counts as 0. Its values "
            "are far from 0, so that distorts the results. If a reading that is left out is "
            'missing, make the model with absent="mean", or pass None for it. If it is 0, pass 0.'
        )
    return (
        f"The key {shown(name)} is either 1 or absent, like a category or a word. An absent key "
        "counts as missing here, so this one seems constant, and is of no use. Make the model with "
        'absent="zero", or pass 0 for it.'
    )


def warn_of_spike(notices: Notices, schema: Schema, slot: int, can_screen: bool) -> None:
    (name,) = schema.slot_names(np.array([slot]))
    way_out = "This estimator has no max_deviation, so clip such values before it"
    if can_screen:
        way_out = "Set max_deviation=6 to treat such values as missing"
    notices.warn_of_data(
        SPIKE,
        f"One value of {name!r} is so far out that it now makes up most of that feature's "
        f"variance, and hides its correlations. {way_out}, or pass None in their place.",
    )


# Targets


def warn_of_unknown_confounders(notices: Notices) -> None:
    notices.warn_of_call(
        "confounders",
        "These scores of the target still hold the effect of the confounders, which are keys of "
        "the event. Pass that too: transform_y_one(y, x), or transform_y_many(y, X).",
    )


def check_integer_target(notices: Notices, k: int | None) -> None:
    if k != 1:
        rest = f"the rest of n_components={k} stay 0" if k else "n_components=None gives no more"
        notices.warn_of_data(
            "integers",
            "The target is an integer, which is read as one number. One number gives one "
            f"component, so {rest}. If the integers are classes, pass str(y) or a categorical "
            "series. If they are numbers, set n_components=1.",
        )


def warn_of_unknown_past_targets(notices: Notices, lags: int) -> None:
    notices.warn_of_call(
        "past targets",
        f"With lags={lags}, each row needs the targets of the rows before it. This table came "
        "without targets, as it always does in a pipeline, so they count as missing. Call this "
        "model directly with y, or go one event at a time, or use x_lags, which need no targets.",
    )


# Weights


def warn_of_tiny_weights(notices: Notices) -> None:
    notices.warn_of_call(
        "tiny weights",
        "The model has learned nothing, since a weight under 1e-30 counts as 0. Multiply all the "
        "weights by one constant, so that they average about 1.",
    )


def check_memory(notices: Notices, marginals: Marginals, fading: float) -> None:
    """Under fading, a weight of w fades the past as w events would."""
    expected, remembered = min(marginals.count, 2 / fading), marginals.n_distinct
    if 0 < remembered < min(SHORT_MEMORY, expected / FEWEST_EVENTS):
        notices.warn_of_data(
            "memory",
            f"These weights leave a memory of about {remembered:.0f} events. A weight of w counts "
            f"as w repeats, so fading_factor={fading:g} remembers a total weight of "
            f"{2 / fading:,.0f}. Divide the weights by their mean, or lower fading_factor.",
        )


# The order of calls


def check_sequence(notices: Notices, length: int, longest_lag: int) -> None:
    """For a model that has learned nothing."""
    if 0 < length <= longest_lag:
        notices.warn_of_call(
            "short",
            f"The model has learned nothing: its sequence of {length:,} events is too short for "
            f"the longest lag, {longest_lag:,}. An event is learned only if its whole past lies "
            "in its sequence. Use longer sequences, or shorter x_lags and y_lags.",
        )


def check_solved(notices: Notices, learner: Learner) -> None:
    """Up to a `max_staleness` of a half, a snapshot has seen most of the events."""
    snapshot, staleness = learner.snapshot, learner.settings.max_staleness
    is_behind = staleness > 0.5 and learner.n_samples >= SHORT_MEMORY > snapshot.n
    if is_behind and not snapshot.n_found and 2 * learner.unseen > learner.n_effective:
        notices.warn_of_call(
            "unsolved",
            f"Every output is 0.0: the model last solved before it had events to go on, and "
            f"max_staleness={staleness:g} keeps it from solving again. Call refresh(), or lower "
            "max_staleness.",
        )


def check_warm_start(notices: Notices, n_rows: int) -> None:
    """For a table that was transformed by a new model, and is then learned."""
    if n_rows > SMALL_BATCH:
        notices.warn_of_call(
            "warm start",
            f"These {n_rows:,} rows were transformed before the model had learned anything, so "
            "their scores were all 0. A new pipeline does that in learn_many, and its next step "
            "then learns from zeros. Call learn_many on this step first, and then on the next "
            "step with this one's transform_many(X); or feed the pipeline small batches.",
        )


class Delays:
    """Notices that events are read some time before they are learned, by a model with a past."""

    def __init__(self, notices: Notices) -> None:
        self.notices = notices
        self.read_at: dict[int | None, int] = {}  # by fingerprint, `n_learned` at its first read
        self.n_learned = self.n_late = 0  # since the first read
        self.latest: int | None = None

    @property
    def is_over(self) -> bool:
        return self.n_learned >= WATCHED_EVENTS

    def note_read(self, x: Any) -> None:
        fingerprint = _fingerprint(x)
        if fingerprint != self.latest and len(self.read_at) < MOST_READS:
            self.read_at.setdefault(fingerprint, self.n_learned)

    def note_learned(self, x: Any) -> None:
        if not (self.read_at or self.n_learned):
            return
        self.latest = _fingerprint(x)
        self.n_late += self.read_at.pop(self.latest, self.n_learned) < self.n_learned
        self.n_learned += 1
        if self.n_late > FEWEST_EVENTS and 2 * self.n_late > self.n_learned:
            self.notices.warn_of_call(
                "delay",
                "The targets seem to be delayed: events are read some time before they are "
                "learned. Lags come from the events that were learned last, so each read gets the "
                "wrong past. Put the past values into each event before the model sees it, and "
                "leave out lags, x_lags and y_lags.",
            )


def _fingerprint(x: Any) -> int | None:
    """River copies an event before it asks for a prediction, so this goes by the values."""
    try:
        return hash(tuple(x.values()) if isinstance(x, dict) else np.asarray(x).tobytes())
    except (TypeError, ValueError):  # the input is about to be checked
        return None
