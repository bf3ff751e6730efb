"""From pickle format 3 to format 4. Each step changes the plain data of one part of a model."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from river_cca.common.state import masked

# In format 3.
STAGES = ["whiten x", "whiten y", "step", "average", "test"]
SCORES_TO_BE_READY = 80


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    state = copy.deepcopy(state)
    _snapshots(state["learner"])
    _learners(state)
    _monitor(state)
    if stream := state["learner"].get("stream"):
        none = np.zeros((0, 0))
        stream["absentees"] = {"cohorts": none > 0, "means": none, "covariances": none}
    return state


def _snapshots(part: dict[str, Any]) -> None:
    """Every snapshot, since an outside solver may have saved one of its own.

    Each score then correlated with its partner alone, before the rotation.
    """
    for value in part.values():
        if isinstance(value, dict):
            _snapshots(value)
    if "baseline" in part and "rotation" in part:
        found = np.count_nonzero(part["correlations"])
        part["rotation"] = rotation = part["rotation"][:found, :found]
        as_found = np.linalg.lstsq(rotation.T**2, part["correlations"][:found])[0]
        part["between"] = np.diag(as_found)


def _learners(state: dict[str, Any]) -> None:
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
    learner["spiked_slot"] = learner.pop("swamped")
    learner["snapshot_choices_staleness"] = learner.pop("snapshot_choice_age")
    if learner.get("is_sparse"):
        learner["totals"] = learner.pop("marginals")
    else:
        learner["n_idle"] = 0
    if {"backlog", "x_whitener", "trial"} <= learner["solver"].keys():
        _stochastic(learner["solver"])


def _stochastic(solver: dict[str, Any]) -> None:
    """Format 3 had the index of the next stage, and not the names of those left."""
    backlog, stages, refit = solver["backlog"], STAGES, ["refit"]
    if "scatter" in solver:
        solver["partial_ridge"] = solver.pop("rival")
        stages, refit = (
            ["scatter", *stages],
            [*refit, "factorise x", "factorise y", "refit partial"],
        )
    stages = stages + refit * backlog.pop("refits")
    backlog["stages"] = stages[backlog.pop("next_stage") :] if backlog["block"] else []


def _monitor(state: dict[str, Any]) -> None:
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
