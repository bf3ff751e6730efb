"""Format 2 to format 3, for the stream and the exact solver.

Format 2 kept its statistics of filled-in values, which become the joint model's estimates. Its
three folds become three segments. Their means were not kept, and are taken to be the stream's.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.state import masked

State: TypeAlias = dict[str, Any]

MEAN, TOTAL, SQUARES, AT_CHANGE, KURTOSIS, OBSERVED = 0, 2, 3, 5, 7, 8  # rows of format 2's table
FEWEST_VALUES = 30  # that format 3 asks of a feature that is rarer than the rest


def migrate(state: State) -> None:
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
