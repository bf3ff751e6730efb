"""This family's share of the step from pickle format 1 to format 2."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats

State: TypeAlias = dict[str, Any]


def migrated(state: State, rows: Floats, decay: float) -> State:
    """`state` is in format 2 already, but for the solver and its parameters.

    `rows` were waiting for their block. They are in the scatter, and now join the backlog.
    """
    state["attributes"]["refine"] = False
    solver = state["learner"]["solver"]
    for name in ("x_whitener", "y_whitener"):
        solver[name] = _full(solver[name]) if "scatter" in solver else _sketched(solver[name])
    if "scores" in solver:
        solver["scored_weight"] = solver["x_whitener"]["weight"]
    if "floor" in solver["stepper"]:
        solver["stepper"] = solver["stepper"] | {"untouched_log": solver["stepper"]["floor"]}
    nothing = np.zeros((0, 0))
    solver["backlog"] = {
        "next_stage": 0,
        "n_stepped": 0,
        "whitened_x": nothing,
        "whitened_y": nothing,
        "iterate": {"left": nothing, "values": np.zeros(0), "right": nothing},
        "block": _block(state, rows, decay) if len(rows) else None,
    }
    return state


def _full(old: State) -> State:
    return {
        "factor": old["factor"]["values"],
        "held_ridge": old["held"],
        "cursor": old["turn"],
        "weight": old["weight"],
    }


def _sketched(old: State) -> State:
    return old | {"gap_variance": np.zeros(len(old["scale"]))}


def _block(state: State, rows: Floats, decay: float) -> State:
    attributes, learner = state["attributes"], state["learner"]
    return {
        "rows": rows,
        "decay": decay,
        "fading": attributes["fading_factor"],
        "marginals": learner["stream"]["marginals"],
        "layout": learner["layout"],
        "ridge": {"l2": attributes["l2"], "scale": attributes["scale"]},
    }
