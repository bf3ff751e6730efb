"""From pickle format 1 to format 2.

Format 1 kept no folds, no kurtosis, no differences between events, and no count of gaps. Its
events are taken to be Gaussian and complete, and can only be trained on. So the ridge stays at d/n
until newer events can test another, and the model gives the outputs that it gave before.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import padded
from river_cca.common.state import masked
from river_cca.compat.version_1 import stochastic, window

State: TypeAlias = dict[str, Any]

GAUSSIAN_KURTOSIS = 3.0
WINDOW_BLOCK = 64  # a window had no blocks; this is the size of its first
NO_SCATTER = {"packed": np.zeros(0)}


def migrated(state: State) -> State:
    attributes, schema, old = dict(state["attributes"]), state["schema"], state["learner"]
    n_samples = attributes.pop("_n_samples")
    is_window = "stream" not in old
    stream = _stream_of_window(old) if is_window else old["stream"]
    marginals = _marginals(stream, attributes["fading_factor"])
    learner = {
        "layout": _layout(schema),
        "snapshot": _snapshot(old["snapshot"], marginals),
        "snapshot_choice_age": 0.0,
        "snapshot_is_outdated": False,
        "swamped": -1,
        "stream": {"marginals": marginals, "screen": _screen(), "has_gaps": stream["has_gaps"]},
        "pending": {
            "width": len(schema["names"]),
            "tally": np.zeros(2),
            "weights": np.zeros(0),
            "rows": masked(np.zeros((0, len(schema["names"])))),
        },
        "block_size": old.get("block_size", WINDOW_BLOCK),
        "band": np.zeros((2, 0)),
        "n_done": n_samples,
        "unseen_offset": old["unseen"],
    }
    new = {
        "attributes": attributes | {"_warned": []},
        "schema": {
            "names": schema["names"],
            "layout": _layout(schema),
            "target_kind": schema["target_kind"],
        },
        "learner": learner,
    }
    if is_window:
        is_stale = 0 < old["unseen"] >= attributes["max_staleness"] * old["weight"]
        if attributes["l2"] is None and is_stale and old["count"] > 2:
            snapshot = window.renewed_snapshot(old, stream["stats"][0], attributes)
            learner |= {"snapshot": _snapshot(snapshot, marginals), "unseen_offset": 0.0}
        learner["solver"] = _window(old, attributes["window_size"])
        return new
    # The pending rows were already centred, so they go straight into the scatter.
    solver = learner["solver"] = dict(old["solver"])
    if "scatter" in solver:
        solver["scatter"] = _scatter(solver["scatter"]["values"], stream)
    if "window_size" in attributes:
        learner["solver"] = _moment_solver(solver["scatter"], stream)
    elif "preconditioner_rank" in attributes:
        learner["is_sparse"] = False  # format 1 had only the dense step
    elif "whitening_rank" in attributes:
        return stochastic.migrated(new, *_pending_rows(stream))
    return new


def _layout(old: State) -> State:
    view = old["in_y"].astype(np.intp)
    return {"n_views": 2, "view": view, "zero_filled": old["zero_filled"]}


def _screen() -> State:
    return {"recent": masked(np.zeros((0, 0))), "level": np.zeros(0), "spread": np.zeros(0)}


def _marginals(stream: State, fading: float | None) -> State:
    stats, weight = stream["stats"], stream["weight"]
    shape = np.outer([0.0, GAUSSIAN_KURTOSIS], np.ones(stats.shape[1]))
    # As if every event had weighed 1, which is how format 1 counted them.
    squared = weight * (2 - min(1.0, fading * weight)) / (2 - fading) if fading else weight
    return {
        "stats": np.vstack([stats, shape, stats[2]]),
        "weight": weight,
        "squared_weight": squared,
        "count": stream["count"],
    }


def _snapshot(old: State, marginals: State) -> State:
    in_y, variance, size = old["in_y"], old["variance"], len(old["in_y"])
    l2 = [(old["ridge"][side].sum() / (variance[side].sum() or 1.0)) for side in (~in_y, in_y)]
    kept = ("correlations", "weights", "own", "cross", "baseline", "mean", "variance", "ridge")
    return {name: old[name] for name in kept} | {
        "layout": _layout(old),
        "rotation": np.eye(len(old["correlations"])),
        "has_value": marginals["stats"][2, :size] > 0,
        "l2": np.array(l2),
        "n": marginals["weight"],
        "covariance": NO_SCATTER,
        "choices": {},
    }


def _pending_rows(stream: State) -> tuple[Any, float]:
    """The centred rows that waited for their block, as faded, and what they leave of the past."""
    size, decays = len(stream["in_y"]), stream["decays"]
    remaining = np.cumprod([1.0, *reversed(decays)])
    rows = padded(stream["pending"], len(decays), size) * np.sqrt(remaining[:-1])[::-1, None]
    return rows, float(remaining[-1])


def _scatter(upper: Any, stream: State) -> State:
    size, (rows, decay) = len(stream["in_y"]), _pending_rows(stream)
    lower = decay * padded(upper, size, size).T + rows.T @ rows
    return {"packed": lower[np.tri(size, dtype=bool)]}


def _moment_solver(scatter: State, stream: State) -> State:
    folds = dict.fromkeys(("first", "second", "third"), NO_SCATTER)
    weights = np.array([0.0, 0.0, 0.0, stream["weight"]])
    differences = {
        "scatter": NO_SCATTER,
        "weight": 0.0,
        "n_pairs": 0,
        "last": masked(np.zeros((0, 0))),
    }
    return {
        "folds": folds | {"undealt": scatter, "weights": weights, "dealt": 0, "run": 0},
        "differences": differences,
        "width": len(stream["in_y"]),
    }


def _window(old: State, size: int) -> State:
    """The ring, unrolled."""
    order = np.arange(max(0, old["count"] - size), old["count"]) % size
    rows = np.where(old["missing"], math.nan, old["rows"])[order, : len(old["in_y"])]
    return {"rows": masked(rows), "weights": old["weights"][order]}


def _stream_of_window(old: State) -> State:
    """A window kept no running statistics, so they are taken from its rows."""
    width, weights = len(old["in_y"]), old["weights"]
    rows, present = old["rows"][:, :width], ~old["missing"][:, :width] * weights[:, None]
    seen = present.sum(axis=0)
    mean = (present * rows).sum(axis=0) / np.where(seen > 0, seen, 1.0)
    squares = (present * (rows - mean) ** 2).sum(axis=0)
    stats = np.array([mean, 0 * mean, old["weight"] * (seen > 0), squares, mean, squares])
    return {
        "stats": stats,
        "in_y": old["in_y"],
        "has_gaps": False,
        "weight": old["weight"],
        "count": old["count"],
    }
