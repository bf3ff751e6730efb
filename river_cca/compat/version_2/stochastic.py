"""Format 2 to format 3, for MSG and MEG. Their held-out figures start from nothing."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded

State: TypeAlias = dict[str, Any]

SQUARES = 3  # a row of format 2's table of marginals
NOTHING = np.zeros((0, 0))


def migrate(state: State) -> None:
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
