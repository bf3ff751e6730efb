"""The warnings for input that can be learned, but is probably not what the user meant."""

from __future__ import annotations

import numpy as np

from river_cca.common.layout import CONFOUNDER
from river_cca.common.notices import Notices
from river_cca.input.schema import Schema

WILD_VALUE = "swamped"  # the topic of that warning, as pickles have it
# A stream is taken to have fixed keys after this many events. With fewer, the second or third
# text would be mistaken for a slip; with more, a slip after a short training would pass.
FEWEST_EVENTS = 5


def check_input(notices: Notices, doubts: dict[str, str], n_samples: int) -> None:
    for topic, message in doubts.items():
        if topic != "names" or n_samples >= FEWEST_EVENTS:
            notices.warn_of_call(topic, message)


def check_views(notices: Notices, schema: Schema) -> None:
    """A warning and not an error, since a sparse stream may yet bring a matching key."""
    filled = schema.layout.view.tolist()
    for role in schema.selection.selectors:
        if role not in filled and (cause := schema.selection.why_empty(role)):
            effect = "Every output is 0.0 until each view has features."
            if role == CONFOUNDER:
                effect = "Nothing is held constant until one does."
            notices.warn_of_data(cause, f"{cause} of the first event. {effect}")


def warn_of_unknown_confounders(notices: Notices) -> None:
    notices.warn_of_call(
        "confounders",
        "These scores of the target still hold the effect of the confounders, which are keys of "
        "the event. Pass that too: transform_y_one(y, x), or transform_y_many(y, X).",
    )


def check_integer_target(notices: Notices, k: int) -> None:
    if k > 1:
        notices.warn_of_data(
            "integers",
            "The target is an integer, which is read as one number. One number gives one "
            f"component, so the rest of n_components={k} stay 0. If the integers are classes, pass "
            "str(y) or a categorical series. If they are numbers, set n_components=1.",
        )


def check_sequence(notices: Notices, length: int, longest_lag: int) -> None:
    """For a model that has learned nothing."""
    if 0 < length <= longest_lag:
        notices.warn_of_call(
            "short",
            f"The model has learned nothing: its sequence of {length:,} events is too short for "
            f"the longest lag, {longest_lag:,}. An event is learned only if its whole past lies "
            "in its sequence. Use longer sequences, or shorter x_lags and y_lags.",
        )


def warn_of_wild_value(notices: Notices, schema: Schema, slot: int, can_screen: bool) -> None:
    if WILD_VALUE in notices.about_data:
        return
    (name,) = schema.slot_names(np.array([slot]))
    way_out = "This estimator has no max_deviation, so clip such values before it"
    if can_screen:
        way_out = "Set max_deviation=6 to treat such values as missing"
    notices.warn_of_data(
        WILD_VALUE,
        f"One value of {name!r} is so far out that it now makes up most of that feature's "
        f"variance, and hides its correlations. {way_out}, or pass None in their place.",
    )
