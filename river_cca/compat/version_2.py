"""From pickle format 2 to format 3. Each step maps the plain data of one part of a model."""

from __future__ import annotations

import copy
import math
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.state import masked

State: TypeAlias = dict[str, Any]


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    state = copy.deepcopy(state)
    for step in (_migrate_stochastic, _migrate_monitor, _migrate_moments, _migrate_inputs):
        step(state)
    return state


# MSG and MEG. Their held-out figures start from nothing.

SQUARES = 3  # a row of format 2's table of marginals
NOTHING = np.zeros((0, 0))


def _migrate_stochastic(state: State) -> None:
    """Change the state in place, if it has this part."""
    learner = state["learner"]
    solver = learner.get("solver", {})
    if not solver.keys() >= {"stepper", "backlog"}:
        return
    k = state["attributes"]["n_components"]
    solver["trial"] = _empty_trial(k)
    _migrate_backlog(solver)
    if "scatter" in solver:
        solver["rival"] = _empty_rival(k)
    else:
        marginals = learner["stream"]["marginals"]
        solver["scored_variance"] = marginals["stats"][SQUARES] / (marginals["weight"] or 1.0)
        sums = _feature_sums(solver, learner["layout"]["view"])
        solver["with_x_scores"], solver["with_y_scores"] = np.hsplit(sums, 2)


def _migrate_backlog(solver: State) -> None:
    """Format 2 had a stage for each view's ridge, just before the one that whitened that view."""
    backlog, has_scatter = solver["backlog"], "scatter" in solver
    backlog["refits"] = False
    if not backlog["block"]:
        return
    stage = max(backlog["next_stage"] - has_scatter, 0)  # the saved scatter had the block already
    if has_scatter and stage in (1, 3) and (decay := backlog["block"]["decay"]):
        whitener = solver["x_whitener" if stage == 1 else "y_whitener"]
        whitener["factor"] = whitener["factor"] / np.sqrt(decay)  # it is about to fade again
        whitener["held_ridge"] = whitener["held_ridge"] / decay
    if backlog["n_stepped"]:  # it stepped on part of a block at a time; that part will do
        stage = 5
    backlog["next_stage"] = has_scatter + (0, 0, 1, 1, 2, 3)[stage]


def _empty_trial(k: int) -> State:
    return {
        "x_weights": NOTHING,
        "y_weights": NOTHING,
        "basis": np.zeros((2 * k, 0)),
        "correlations": np.zeros(k),
        "n_tested": 0,
        "centre": np.zeros(2 * k),
        "moments": np.zeros(3 * k),
        "stretch_mass": 0.0,
        "mass": 0.0,
        "held_out": np.zeros(k),
        "in_sample": np.zeros(k),
    }


def _empty_rival(k: int) -> State:
    return {
        "trial": _empty_trial(k),
        "is_on_trial": False,
        "is_better": False,
        "shares": np.zeros(0),
        "x_root": {"matrix": NOTHING},
        "y_root": {"matrix": NOTHING},
        "unfinished": {"matrix": NOTHING},
    }


def _feature_sums(solver: State, views: Floats) -> Floats:
    """Format 2 took a view's covariances with its own scores from its sketch. Those with the other
    view's scores follow by regression on its own.
    """
    sums, mean = solver["scores"]["sums"], solver["average"]["mean"]
    size = len(sums) // 2
    result = np.zeros((len(views), 2 * size))
    for view, (name, side) in enumerate((("x_whitener", "left"), ("y_whitener", "right"))):
        own = _covariances_with_scores(solver[name], mean[side]) * solver["scores"]["mass"]
        mine = slice(view * size, (view + 1) * size)
        slopes = np.linalg.pinv(sums[mine, mine]) @ sums[mine]
        result[np.flatnonzero(np.asarray(views) == view)[: len(own)]] = own @ slopes
    return result


def _covariances_with_scores(sketch: State, directions: Floats) -> Floats:
    """C (C + ridge)^-½ times each direction, in the features' own units."""
    vectors, scale = sketch["vectors"], sketch["scale"]
    directions = padded(directions, len(directions), len(scale))
    values = np.append(sketch["values"], sketch["rest"])
    gains = values * np.sqrt(inverse_or_zero(values + sketch["ridge"]))
    within = (directions @ vectors.T * (gains[:-1] - gains[-1])) @ vectors
    return ((within + gains[-1] * directions) * scale).T


# The monitor.


def _migrate_monitor(state: dict[str, Any]) -> None:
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


# The stream and the exact solver.
#
# Format 2 kept its statistics of filled-in values, which become the joint model's estimates. Its
# three folds become three segments. Their means were not kept, and are taken to be the stream's.

MEAN, TOTAL, SQUARES, AT_CHANGE, KURTOSIS, OBSERVED = 0, 2, 3, 5, 7, 8  # rows of format 2's table
FEWEST_VALUES = 30  # that format 3 asks of a feature that is rarer than the rest


def _migrate_moments(state: State) -> None:
    """Change the state in place, if it has this part."""
    learner = state["learner"]
    solver = learner.get("solver", {})
    if solver.keys() >= {"folds", "differences", "width"}:
        solver.update(_moment_solver(solver.pop("folds"), learner["stream"]["marginals"]["stats"]))
        del solver["differences"], solver["width"]
    if "band" in learner:
        learner["control_limits"] = learner.pop("band")
    if "inflation_at" in (choices := learner.get("snapshot", {}).get("choices", {})):
        choices["n_trained"] = 2 / 3 * choices.pop("inflation_at")  # two of the three folds
    _migrate_marginals(learner, was_filled="scatter" in solver or "segments" in solver)
    if stream := learner.get("stream"):
        del stream["has_gaps"]
        rows = masked(np.zeros((0, 0)))
        stream["newcomers"] = {"rows": rows, "weights": np.zeros(0), "n_fitted": np.zeros(0, int)}


def _moment_solver(folds: State, stats: Floats) -> State:
    mean = masked(np.where(stats[TOTAL] > 0, stats[MEAN], np.nan))
    scatters = [folds[name]["packed"] for name in ("first", "second", "third", "undealt")]
    size = max(map(len, scatters))
    segments = {
        str(i): {"packed": scatters[i], "mean": mean, "weight": float(weight)}
        for i, weight in enumerate(folds["weights"][:3])
        if weight
    }
    return {
        "joint_scatter": {"packed": sum(padded(scatter, size) for scatter in scatters)},
        "segments": {"parts": segments, "room": 0},
    }


def _migrate_marginals(part: State, was_filled: bool) -> None:
    for name, value in part.items():
        if name == "marginals" and "estimates" not in value:
            part[name] = _marginals(value, was_filled)
        elif isinstance(value, dict):
            _migrate_marginals(value, was_filled)


def _marginals(old: State, was_filled: bool) -> State:
    weight, stats = old["weight"], old["stats"][:OBSERVED].copy()
    observed = np.minimum(old["stats"][OBSERVED], stats[TOTAL])
    n = weight**2 / (old["squared_weight"] or 1.0)
    estimates = dict.fromkeys(("mean", "variance", "unexplained", "support"), np.zeros(0))
    if was_filled and not np.allclose(observed[observed > 0], weight, rtol=1e-9, atol=0):
        is_known = (2 * observed > observed.max()) | (observed * n >= FEWEST_VALUES * weight)
        estimates = {
            "mean": stats[MEAN].copy(),
            "variance": stats[SQUARES] / weight * is_known,
            "unexplained": is_known * 1.0,
            "support": observed * is_known,
        }
        stats[[SQUARES, AT_CHANGE]] *= observed / weight
    elif not was_filled:  # each gap had counted as a value at the mean
        stats[KURTOSIS] *= observed * inverse_or_zero(stats[TOTAL])
    stats[TOTAL] = observed
    # The weights themselves are gone. Under fading they cannot be told from their sums.
    is_faded = not math.isclose(n, old["count"], rel_tol=0.5)
    has_whole_weights = weight % 1 == 0 or (is_faded and n / 2 <= weight <= n)
    return old | {"stats": stats, "estimates": estimates, "has_whole_weights": has_whole_weights}


# The schema, the layouts and the past.


def _migrate_inputs(state: dict[str, Any]) -> None:
    """Change the state in place."""
    attributes, schema = state["attributes"], state["schema"]
    state["notices"] = {"about_data": attributes.pop("_warned")}
    lags = len(state["history"]["past"]["is_whole"]) if "history" in state else 0
    _describe_slots(state["learner"], lags)
    _add_confounding(state["learner"])
    if lags:
        schema["layout"] = state["learner"]["layout"]
        state["history"] = _history(state["history"], lags)
    _describe_slots(schema, lags)
    # Whether the stream was sparse is not known. If it may have been, new keys stay silent.
    schema["is_sparse"] = [attributes.get("absent", "zero") == "zero"] * 2
    schema["array_widths"], schema["column_order"] = [0, 0], {}


def _describe_slots(part: dict[str, Any], lags: int) -> None:
    """In every layout of format 2, a key's slot was followed by those of its past values."""
    if "n_views" in part and "view" in part:
        part["key"], part["lag"] = np.divmod(np.arange(len(part["view"])), lags + 1)
    for value in part.values():
        if isinstance(value, dict):
            _describe_slots(value, lags)


def _add_confounding(part: dict[str, Any]) -> None:
    """To every snapshot, since an outside solver may have saved one of its own."""
    for value in part.values():
        if isinstance(value, dict):
            _add_confounding(value)
    if "baseline" in part and "rotation" in part:
        part["confounding"] = {"slopes": np.zeros((0, 0)), "explained": np.zeros(0)}


def _history(old: dict[str, Any], lags: int) -> dict[str, Any]:
    # A merged model took over the past of the other, but not its count of events.
    rows = old["past"]["rows"]
    length = max(old["n_events"], sum(old["past"]["is_whole"]))
    kept = slice(lags - min(length, lags), None)
    gaps = np.broadcast_to(rows["gaps"], rows["values"].shape)
    return {"latest": {"values": rows["values"][kept], "gaps": gaps[kept]}, "length": length}
