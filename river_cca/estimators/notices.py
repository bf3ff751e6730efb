"""The warnings that a model gives while it learns. Each is given once."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Hashable

SWAMPED = "swamped"  # the topic of the warning about a wild value


def warn(message: str) -> None:
    """As from the first caller outside the package, however deep the route was."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("river_cca."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def empty_view(cause: str) -> str:
    """A warning and not an error, since a sparse stream may yet bring a matching key."""
    return f"{cause} of the first event. Every output is 0.0 until each view has features."


def integer_target(k: int | None) -> str:
    return (
        f"The target is an integer, which is read as one number. One number gives one component, "
        f"so the rest of n_components={k} stay 0. If the integers are classes, pass str(y) or a "
        "categorical series. If they are numbers, set n_components=1."
    )


def swamped(name: Hashable, can_screen: bool) -> str:
    way_out = (
        "Set max_deviation=6 to treat such values as missing"
        if can_screen
        else ("This estimator has no max_deviation, so clip such values before it")
    )
    return (
        f"One value of {name!r} is so far out that it now makes up most of that feature's "
        f"variance, and hides its correlations. {way_out}, or pass None in their place."
    )
