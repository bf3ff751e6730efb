"""Format 3 to format 4, for the gap model: a stream starts with no absentees on record."""

from __future__ import annotations

from typing import Any

import numpy as np


def migrate(state: dict[str, Any]) -> None:
    """Change the state in place, if it has this part."""
    if stream := state["learner"].get("stream"):
        stream["absentees"] = {
            "cohorts": np.zeros((0, 0), bool),
            "means": np.zeros((0, 0)),
            "covariances": np.zeros((0, 0)),
        }
