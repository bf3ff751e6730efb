"""Checks on constructor arguments."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any

from river import optim


def _whole(value: Any, least: int) -> bool:
    return (
        isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least
    )


def _real(value: Any) -> bool:
    """Non-negative, and small enough that no product with it overflows."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and bool(0 <= value <= 1e30)


def _word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value in words


def _step_size(value: Any) -> bool:
    first = value.get(0) if isinstance(value, optim.base.Scheduler) else value
    return _real(first) and first > 0


_RULES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "n_components": ("an integer, 1 or more", lambda v: _whole(v, 1)),
    "l2": ("None or a number from 0 to 1e30", lambda v: v is None or _real(v)),
    "scale": ("True or False", lambda v: isinstance(v, bool)),
    "absent": ('"zero" or "mean"', lambda v: _word(v, "zero", "mean")),
    "fading_factor": (
        "None or a number strictly between 0 and 1",
        lambda v: v is None or (_real(v) and 1e-30 < v < 1),
    ),
    "max_staleness": ("a number from 0 to 1", lambda v: _real(v) and v <= 1),
    "max_features": ("None or an integer, 2 or more", lambda v: v is None or _whole(v, 2)),
    "window_size": ("None or an integer, 2 or more", lambda v: v is None or _whole(v, 2)),
    "rank": ('"auto", None or an integer', lambda v: v is None or _word(v, "auto") or _whole(v, 1)),
    "whitening_rank": ("None or an integer, 1 or more", lambda v: v is None or _whole(v, 1)),
    "preconditioner_rank": ("an integer, 1 or more", lambda v: _whole(v, 1)),
    "lr": (
        "None, a positive number up to 1e30, or a river.optim scheduler that gives one",
        lambda v: v is None or _step_size(v),
    ),
    "warm_up": ('"auto" or an integer, 0 or more', lambda v: _word(v, "auto") or _whole(v, 0)),
    "rounding": ('"top" or "random"', lambda v: _word(v, "top", "random")),
    "seed": ("None or an integer, 0 or more", lambda v: v is None or _whole(v, 0)),
}


def check_parameters(parameters: Mapping[str, Any]) -> None:
    for name, value in parameters.items():
        if name in _RULES and not _RULES[name][1](value):
            raise ValueError(f"{name} must be {_RULES[name][0]}, not {value!r}.")
    if parameters.get("window_size") and parameters["fading_factor"]:
        raise ValueError("window_size and fading_factor are two ways to forget; set only one.")
    rank, k = parameters.get("rank"), parameters["n_components"]
    if rank is not None and rank != "auto" and rank < k:
        raise ValueError(f"rank={rank} cannot hold n_components={k}; raise it, or use 'auto'.")
