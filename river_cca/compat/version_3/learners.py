"""Format 3 to format 4, for what learners and their engine keep track of."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_cca.common.state import masked

STAGES = ["whiten x", "whiten y", "step", "average", "test"]


def migrate(state: dict[str, Any]) -> None:
    """Keys are sampled anew, since what was absent from the earlier events is not known."""
    notices, learner = state["notices"], state["learner"]
    notices["about_data"] = [{"swamped": "spike"}.get(t, t) for t in notices["about_data"]]
    no_rows = np.zeros((0, 0))
    state["absences"] = {
        "is_sampling": True,
        "n_first_keys": 0,
        "readings": np.zeros(0, np.intp),
        "culprit": -1,
        "sample": {"values": masked(no_rows), "is_absent": no_rows > 0},
    }
    if learner.get("is_sparse"):
        learner["totals"] = learner.pop("marginals")
    else:
        learner["n_idle"] = 0
    if {"backlog", "x_whitener", "trial"} <= learner["solver"].keys():
        _name_stages(learner["solver"])


def _name_stages(solver: dict[str, Any]) -> None:
    """Format 3 had the index of the next one."""
    backlog, stages, refit = solver["backlog"], STAGES, ["refit"]
    if "scatter" in solver:
        stages, refit = (
            ["scatter", *stages],
            [*refit, "factorise x", "factorise y", "refit partial"],
        )
    stages = stages + refit * backlog.pop("refits")
    backlog["stages"] = stages[backlog.pop("next_stage") :] if backlog["block"] else []
