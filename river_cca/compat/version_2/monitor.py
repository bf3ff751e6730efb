"""Format 2 to format 3, for the monitor."""

from __future__ import annotations

from typing import Any

import numpy as np


def migrate(state: dict[str, Any]) -> None:
    """The limit stays the log-normal one until its next refit. No run or freeze is under way."""
    learner = state["learner"]
    if "limit" not in learner:
        return
    limit, no_rows = learner["limit"], np.zeros((0, len(learner["layout"]["view"])))
    limit.update(logs=np.array(limit["logs"], float), descending=np.zeros(0))
    learner["n_winsorised"] = 0
    learner["run"] = {
        "n_alarms": 0,
        "rows": {"values": no_rows, "gaps": False},
        "weights": np.zeros(0),
        "scores": np.zeros(0),
    }
    learner["repeats"] = {"last": -1, "run": 0, "n_repeats": 0, "n_events": 0, "has_frozen": False}
