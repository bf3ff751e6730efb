"""Pictures of a model. Needs the `plot` extra. Each function draws on `ax`, or on a new figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from river_cca.estimators.explained import ExplainedTransformer
from river_cca.estimators.two_views import TwoViewModel
from river_cca.latency import SCALER, LatencyReport
from river_cca.results.report import label, strongest

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "river_cca.plot needs Matplotlib. Run: pip install matplotlib"
    ) from error

__all__ = ["control_chart", "correlations", "correlations_over_time", "latency", "loadings"]

CHART_HEADROOM = 1000.0  # times the highest limit; more would show vast scores, and flatten others


def _axes(ax: Axes | None, height: float = 3.6, **labels: Any) -> Axes:
    if ax is None:
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**labels)
    return ax


def correlations(model: TwoViewModel, ax: Axes | None = None) -> Axes:
    """A bar for each component's correlation, beside the held-out one if the model has it."""
    series = {"learned": model.correlations}
    if (held_out := getattr(model, "held_out_correlations", None)) is not None:
        series["held out"] = held_out
    lowest = min((v - 0.1 for values in series.values() for v in values if v < 0), default=0.0)
    ax = _axes(ax, xlabel="component", ylabel="canonical correlation", ylim=(lowest, 1.2))
    width = 0.8 / len(series)
    for i, (name, values) in enumerate(series.items()):
        positions = np.arange(len(values)) + width * (i - (len(series) - 1) / 2)
        ax.bar_label(ax.bar(positions, values, width, label=name), fmt="%.2f", padding=2)
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend(frameon=False, ncols=2, loc="upper right")
    return ax


def loadings(
    model: ExplainedTransformer, component: int = 0, top: int = 8, ax: Axes | None = None
) -> Axes:
    """The `top` features of each view, by their correlation with one component."""
    if not isinstance(model, ExplainedTransformer):
        raise TypeError(f"Only CCA, MSGCCA and MEGCCA have loadings, not {type(model).__name__}.")
    if not 0 <= component < (k := len(model.correlations)):
        raise ValueError(f"component must be from 0 to {k - 1}, not {component}.")
    x, y = (strongest(view, component, top) for view in (model.x_loadings, model.y_loadings))
    ax = _axes(
        ax,
        height=1.4 + 0.24 * (len(x) + len(y)),
        title=f"Component {component}: correlation {model.correlations[component]:.2f}",
        xlabel="loading (correlation with the component)",
        xlim=(-1, 1),
    )
    rows = [*range(len(x)), *range(len(x) + 1, len(x) + 1 + len(y))]
    ax.barh(rows[: len(x)], [value for _, value in x], label="x")
    ax.barh(rows[len(x) :], [value for _, value in y], label="y")
    ax.set_yticks(rows, [name for name, _ in x + y], parse_math=False)
    ax.invert_yaxis()
    ax.axvline(0, color="black", linewidth=0.8)
    ax.legend(title="view", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def correlations_over_time(
    history: Mapping[Any, Sequence[float]] | Sequence[Sequence[float]], ax: Axes | None = None
) -> Axes:
    """A line for each component, from `{model.n_samples: model.correlations}` noted as it learned.

    A plain list of `model.correlations` is drawn against its positions.
    """
    if not len(history):
        raise ValueError("history is empty: note model.correlations as the model learns.")
    points = history if isinstance(history, Mapping) else dict(enumerate(history))
    xlabel = "events" if isinstance(history, Mapping) else "reading"
    ax = _axes(ax, xlabel=xlabel, ylabel="canonical correlation", ylim=(0, 1.02))
    for component, line in enumerate(zip(*points.values(), strict=True)):
        ax.plot(list(points), line, label=str(component))
    ax.legend(title="component", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def control_chart(
    scores: Sequence[float],
    limits: Sequence[float] | float,
    times: Sequence[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A detector's scores over time, with its limit and its alarms.

    Parameters
    ----------
    scores
        What `score_one` gave for each event. Zeros from before it was ready are left out.
    limits
        What `threshold` gave at each event, or one limit for all.
    times
        The time of each event. By default they are numbered.
    ax
        Where to draw.

    """
    values, limit = np.asarray(scores, float), np.asarray(limits, float)
    when = np.arange(len(values)) if times is None else np.asarray(times)
    if not len(values):
        raise ValueError("scores is empty: note score_one as the detector runs.")
    if limit.shape not in ((), values.shape) or when.shape != values.shape:
        raise ValueError("limits and times must have one for each score.")
    limit = np.broadcast_to(np.where(np.isfinite(limit), limit, np.nan), values.shape)
    is_alarm = values > limit
    # One vast score would flatten the rest, so it is drawn at the top edge.
    top = CHART_HEADROOM * np.fmax.reduce(limit, initial=0.0) or np.inf
    shown = np.where(values > 0, np.minimum(values, top), np.nan)
    ax = _axes(ax, xlabel="event" if times is None else "time", ylabel="score", yscale="log")
    ax.plot(when, shown, linewidth=0.7, label="score")
    ax.plot(when, limit, color="black", linewidth=1, linestyle="--", label="limit")
    ax.plot(when[is_alarm], shown[is_alarm], ".", color="tab:red", markersize=4, label="alarm")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def latency(report: LatencyReport, ax: Axes | None = None) -> Axes:
    """For each model of `river_cca.latency.measure`, the share of events that take so long."""
    ax = _axes(ax, xscale="log", yscale="log", xlabel="microseconds")
    ax.set_ylabel("share of events that take at least this long")
    for name, row in report.rows.items():
        slower = np.arange(len(row.times), 0, -1) / len(row.times)
        style: dict[str, Any] = {"color": "grey", "linestyle": ":"} if name == SCALER else {}
        ax.step(1e6 * np.sort(row.times), slower, label=label(name), **style)
    ax.legend(frameon=False, loc="lower left")
    return ax
