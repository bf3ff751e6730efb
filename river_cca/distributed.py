"""Train on partitioned history with Dask, then go on streaming. Needs the `dask` extra."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

from river_cca.estimators import advice, merging
from river_cca.estimators.base import Model
from river_cca.estimators.exact import ExactModel

try:
    import dask.bag
    from dask.delayed import delayed
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'river_cca.distributed needs Dask. In the checkout, run: pip install -e ".[dask]"'
    ) from error

__all__ = ["fit"]

M = TypeVar("M", bound=Model)


def fit(
    model: M,
    data: Any,
    target: Hashable | list[Hashable] | None = None,
    *,
    exact: bool = True,
    **compute_options: Any,
) -> M:
    """A copy of `model` that has also learned `data`: a model for each partition, merged in a tree.

    Parameters
    ----------
    model
        A `CCA`, `MultiCCA`, `CCARegressor` or `CCADetector` without fading or a window. It is not
        changed.
    data
        A Dask DataFrame, or a Bag of events: dicts, or `(x, y)` pairs.
    target
        For a DataFrame and a model without `y_features`: the target's column, or a list of columns.
    exact
        As in `CCA.merge`: pass False if the data has missing values, or the model has lags or
        `max_deviation`.
    compute_options
        Passed to Dask's `compute`, such as `scheduler=`.

    """
    if not isinstance(model, ExactModel):
        raise TypeError(
            f"{type(model).__name__} cannot be merged, so it cannot be fitted in parts."
        )
    merging.check_mergeable(model, model)
    if not hasattr(data, "npartitions"):
        raise TypeError(f"data must be a Dask DataFrame or Bag, not {type(data).__name__}.")
    is_bag = isinstance(data, dask.bag.Bag)
    if (target is not None) != (model._engine.schema.from_target and not is_bag):
        raise ValueError(
            "Name the second view once: with the model's y_features, with target= for a "
            "DataFrame, or as (x, y) pairs in a Bag."
        )
    blank = delayed(model.clone(), traverse=False)
    models = [
        delayed(_learn_events)(blank, part)
        if is_bag
        else delayed(_learn_frame)(blank, part, target)
        for part in data.to_delayed()
    ]
    while len(models) > 1:
        pairs = (models[i : i + 2] for i in range(0, len(models), 2))
        models = [delayed(_merged)(*pair, exact) if len(pair) == 2 else pair[0] for pair in pairs]
    return _merged(model, models[0].compute(**compute_options), exact)


# Dask runs a task again when a worker is lost, so no task may change its arguments.


def _part(blank: M) -> M:
    """It leaves the warning of a wild value to the last merge, which runs where the user is."""
    model = blank.clone()
    model._engine.notices.about_data.append(advice.WILD_VALUE)
    return model


def _learn_frame(blank: M, frame: Any, target: Any) -> M:
    model = _part(blank)
    if target is None:
        model.learn_many(frame)
    else:
        model.learn_many(frame.drop(columns=target), frame[target])
    return model


def _learn_events(blank: M, events: Iterable[Any]) -> M:
    model = _part(blank)
    for event in events:
        model.learn_one(*(event if isinstance(event, tuple | list) else (event,)))
    return model


def _merged(first: M, second: M, exact: bool) -> M:
    result = copy.deepcopy(first)
    # Not `merge`: a predicate that has been to a worker no longer equals its original.
    merging.fold(result._engine, second._engine, exact)
    return result
