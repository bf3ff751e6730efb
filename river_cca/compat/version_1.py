"""From pickle format 1 to format 2.

Format 1 kept no folds, no kurtosis, no differences between events, and no count of gaps. Its
events are taken to be Gaussian and complete, and can only be trained on. So the ridge stays at d/n
until newer events can test another, and the model gives the outputs that it gave before.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.state import masked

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
            snapshot = _renewed_snapshot(old, stream["stats"][0], attributes)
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
        return _stochastic(new, *_pending_rows(stream))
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


# MSG and MEG


def _stochastic(state: State, rows: Floats, decay: float) -> State:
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


# The answer that a window of format 1 would have given at its next read.
#
# Later formats would choose another ridge from its rows, and treat its gaps otherwise. So a stale
# snapshot is renewed here, by format 1's formula: gaps at the mean, and a ridge of d/n.

ROUNDING_ERROR = 1e-13  # of an eigenvalue of a correlation matrix
NO_CORRELATION = 1e-7


def _renewed_snapshot(old: State, mean: Floats, attributes: State) -> State:
    """In format 1."""
    in_y, k, n = old["in_y"], attributes["n_components"], old["weights"].sum()
    rows = (old["rows"][:, : len(in_y)] - mean) * ~old["missing"][:, : len(in_y)]
    covariance = (rows.T * old["weights"]) @ rows / n
    variance = covariance.diagonal().copy()
    n_varying = np.where(in_y, *(np.count_nonzero(variance[side]) for side in (in_y, ~in_y)))
    ridge = n_varying / n * (variance if attributes["scale"] else variance > 0)

    features = np.eye(len(in_y))
    u, v, _ = _pairs(covariance + np.diag(ridge), features[:, ~in_y], features[:, in_y])
    u, v, correlations = _pairs(covariance, u[:, :k], v[:, :k])
    u, v = (padded(weights, len(in_y), k) for weights in (u, v))
    with_x, with_y = covariance @ u, covariance @ v
    own, cross = np.where(in_y[:, None], [with_y, with_x], [with_x, with_y])

    previous = old["snapshot"]["weights"]
    agreements = np.vecdot(previous.T, own[: len(previous)].T)
    skews = ((u * np.sqrt(variance)[:, None]) ** 3).sum(axis=0)
    signs = np.where(np.where(abs(agreements) > NO_CORRELATION, agreements, skews) < 0, -1.0, 1.0)
    absent = -mean * old["zero_filled"]
    return {
        "in_y": in_y,
        "zero_filled": old["zero_filled"],
        "correlations": padded(correlations, k),
        "weights": (u + v) * signs,
        "own": own * signs,
        "cross": cross * signs,
        "baseline": np.array([absent @ u, absent @ v]) * signs,
        "mean": mean,
        "variance": variance,
        "ridge": ridge,
    }


def _pairs(covariance: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
    """Classical CCA within the spans of the columns of u and of v."""
    u, v = _orthonormal(u, covariance), _orthonormal(v, covariance)
    left, correlations, right = np.linalg.svd(u.T @ covariance @ v, full_matrices=False)
    kept = correlations > NO_CORRELATION
    return u @ left[:, kept], v @ right[kept].T, np.minimum(correlations[kept], 1.0)


def _orthonormal(columns: Floats, covariance: Floats) -> Floats:
    columns = columns * inverse_or_zero(np.sqrt(np.vecdot(columns.T @ covariance, columns.T)))
    values, vectors = np.linalg.eigh(columns.T @ covariance @ columns)
    kept = values > ROUNDING_ERROR * values.max(initial=0.0)
    return columns @ vectors[:, kept] / np.sqrt(values[kept])
