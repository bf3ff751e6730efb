"""Format 3 to format 4, for the monitor."""

from __future__ import annotations

from typing import Any

import numpy as np

SCORES_TO_BE_READY = 80  # in format 3


def migrate(state: dict[str, Any]) -> None:
    """A monitor that was ready is past Phase I.

    One that was warming up did not keep its events for a study. It goes on as it would have, until
    it has enough new ones to do without them.
    """
    learner = state["learner"]
    if "limit" not in learner:
        return
    learner["phase_one"] = {
        "count": 0,
        "rows": {"values": np.zeros((0, len(learner["layout"]["view"]))), "gaps": False},
        "weights": np.zeros(0),
        "is_alarm": np.zeros(0, bool),
        "due": 0,
        "is_whole": not (learner["n_done"] or len(learner["pending"]["weights"])),
        "is_over": learner["limit"]["n_scores"] >= SCORES_TO_BE_READY,
    }
