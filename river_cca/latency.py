"""Time any river model on your own events, from the first one, beside river's `StandardScaler`."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from river import base, compose, preprocessing

from river_cca.common.arrays import Floats
from river_cca.input.checks import integer
from river_cca.input.values import is_number, shown
from river_cca.results.report import Report, label

__all__ = ["Latencies", "LatencyReport", "measure"]

SCALER = "StandardScaler"
READS = ("predict_one", "score_one", "transform_one")  # a model's own is the first that it has

Arguments = tuple[tuple[Any, ...], tuple[Any, ...]]  # of an event's read, and of its `learn_one`


@dataclass(frozen=True)
class Latencies:
    """One model's time to read and learn an event, in seconds.

    Attributes
    ----------
    mean
        Over all events.
    p50
        The median. `p99` and `p999` are the 99th and the 99.9th percentile.
    worst
        Of the slowest event.
    times
        Of each event, in order.

    """

    mean: float
    p50: float
    p99: float
    p999: float
    worst: float
    times: Floats = field(repr=False, compare=False)

    @classmethod
    def of(cls, times: Floats) -> Latencies:
        p50, p99, p999, worst = np.percentile(times, [50, 99, 99.9, 100]).tolist()
        return cls(float(times.mean()), p50, p99, p999, worst, times)


class LatencyReport(Report):
    """A table that prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    rows
        The `Latencies` of each model by its name, and those of `"StandardScaler"`.

    """

    rows: dict[Hashable, Latencies]


def measure(models: Any, events: Iterable[Any], *, runs: int = 1) -> LatencyReport:
    """Time a new clone of each model, as it reads and then learns each event.

    The read is `predict_one`, `score_one` or `transform_one`, whichever the model is for. The
    scaler learns the numbers among x and y, and transforms those of x.

    Parameters
    ----------
    models
        A river estimator or pipeline, or a dict of them by name. They are not changed.
    events
        Each is x or (x, y). They are all held in memory, so that reading them is not timed.
    runs
        An event's time is its least over this many runs. That removes the machine's own pauses, and
        keeps the model's.

    Examples
    --------
    >>> from river import datasets
    >>> from river_cca import CCAClassifier, latency

    >>> report = latency.measure(CCAClassifier(), datasets.Phishing())
    >>> list(report.rows)
    ['CCAClassifier', 'StandardScaler']
    >>> row = report.rows["CCAClassifier"]
    >>> row.p50 <= row.p99 <= row.worst
    True

    """
    runs = integer(1).accepted("runs", runs)
    named = dict(models) if isinstance(models, Mapping) else {str(models): models}
    for name, model in named.items():
        if not (isinstance(model, base.Estimator) and _read_name(model)):
            raise ValueError(
                f"{shown(name)} is not a river estimator with one of {', '.join(READS)}. Pass one "
                "model, or a dict of them by name."
            )
    pairs = list(map(_as_pair, events))
    if not pairs:
        raise ValueError("There are no events to time. An iterator can be read only once.")
    cases = {name: (model, _arguments(model, pairs)) for name, model in named.items()}
    cases.setdefault(SCALER, (preprocessing.StandardScaler(), list(map(_for_scaler, pairs))))
    # The models take turns, since the machine's load varies.
    rounds = [
        [_times(model.clone(), calls) for model, calls in cases.values()] for _ in range(runs)
    ]
    return _report(dict(zip(cases, map(Latencies.of, np.min(rounds, axis=0)), strict=True)))


def _as_pair(event: Any) -> tuple[Any, Any]:
    if not isinstance(event, tuple | list):
        return event, None
    if len(event) != 2:
        raise ValueError(f"Each event must be x or (x, y), but one has {len(event)} parts.")
    return event[0], event[1]


def _last_step(model: Any) -> Any:
    is_pipeline = isinstance(model, compose.Pipeline)
    return _last_step(list(model.steps.values())[-1]) if is_pipeline else model


def _read_name(model: Any) -> str | None:
    """A pipeline has every read, so its last step tells."""
    return next((name for name in READS if hasattr(_last_step(model), name)), None)


def _arguments(model: Any, pairs: list[tuple[Any, Any]]) -> list[Arguments]:
    if not model._supervised:
        return [((x,), (x,)) for x, _ in pairs]
    reads_target = _read_name(model) == "score_one" and model is _last_step(model)
    return [((x, y) if reads_target else (x,), (x, y)) for x, y in pairs]


def _for_scaler(pair: tuple[Any, Any]) -> Arguments:
    x, y = map(_numbers, pair)
    both = x | {("y", key) if key in x else key: value for key, value in y.items()}
    return (x,), (both if y else x,)


def _numbers(view: Any) -> dict[Any, Any]:
    """The entries that the scaler can take. Text has none, and neither has a single target."""
    if isinstance(view, np.ndarray) and view.ndim == 1:
        view = dict(enumerate(view.tolist()))
    if not hasattr(view, "items"):
        return {}
    return {key: value for key, value in view.items() if is_number(value) and math.isfinite(value)}


def _times(model: Any, calls: list[Arguments]) -> Floats:
    read: Callable[..., object] = getattr(model, str(_read_name(model)))
    learn, clock = model.learn_one, time.perf_counter
    marks = [clock()]
    for to_read, to_learn in calls:
        read(*to_read)
        learn(*to_learn)
        marks.append(clock())
    return np.diff(marks)


def _report(rows: dict[Hashable, Latencies]) -> LatencyReport:
    table = [["", "mean", "median", "99%", "99.9%", "worst", "mean ÷ scaler's"]]
    for name, row in rows.items():
        figures = (
            f"{1e6 * value:,.1f}" for value in (row.mean, row.p50, row.p99, row.p999, row.worst)
        )
        table.append([label(name), *figures, f"{row.mean / rows[SCALER].mean:.2f}"])
    title = f"Microseconds to read and learn an event, over all {len(rows[SCALER].times):,}"
    report = LatencyReport.of(title, [], [table])
    report.rows = rows
    return report
