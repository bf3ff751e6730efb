"""Train on partitioned history with Dask, then go on streaming. Needs the `dask` extra."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from river_cca.estimators import advice
from river_cca.estimators.base import Model
from river_cca.estimators.exact import ExactModel, check_mergeable, fold

try:
    import dask.array
    import dask.bag
    from dask.delayed import delayed
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'river_cca.distributed needs Dask. Run: pip install "dask[dataframe,distributed]"'
    ) from error

__all__ = ["fit"]

M = TypeVar("M", bound=Model)


def fit(
    model: M,
    data: Any,
    target: Any = None,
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
        A Dask DataFrame, a 2-D Array, or a Bag of events: dicts, or `(x, y)` pairs.
    target
        For a model without `y_features`: the target's column, or a list of columns. For an Array it
        may also be another Array, with as many rows. The columns that remain are numbered afresh.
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
    check_mergeable(model, model)
    if not hasattr(data, "npartitions"):
        raise TypeError(f"data must be a Dask DataFrame, Array or Bag, not {type(data).__name__}.")
    is_bag = isinstance(data, dask.bag.Bag)
    if (target is not None) != (model._engine.schema.from_target and not is_bag):
        raise ValueError(
            "Name the second view once: with the model's y_features, with target= for a "
            "DataFrame or an Array, or as (x, y) pairs in a Bag."
        )
    blank = delayed(model.clone(), traverse=False)
    if is_bag:
        models = [delayed(_learn_events)(blank, part) for part in data.to_delayed()]
    else:
        parts = (_arrays if isinstance(data, dask.array.Array) else _frames)(data, target)
        models = [delayed(_learn_table)(blank, *part) for part in parts]
    while len(models) > 1:
        pairs = (models[i : i + 2] for i in range(0, len(models), 2))
        models = [delayed(_merged)(*pair, exact) if len(pair) == 2 else pair[0] for pair in pairs]
    return _merged(model, models[0].compute(**compute_options), exact)


def _frames(data: Any, target: Any) -> Iterable[tuple[Any, ...]]:
    """For each partition, the arguments of `learn_many`, not yet computed."""
    if hasattr(target, "npartitions"):
        raise TypeError("For a DataFrame, target must name its columns. Join the target to it.")
    for part in data.to_delayed():
        yield (part,) if target is None else (part.drop(columns=target), part[target])


def _arrays(data: Any, target: Any) -> Iterable[tuple[Any, ...]]:
    """The same for an Array."""
    if data.ndim != 2:
        raise ValueError(f"A Dask Array must have two dimensions, but this one has {data.ndim}.")
    if target is None:
        tables = [data]
    elif not isinstance(target, dask.array.Array):
        tables = [data[:, np.delete(np.arange(data.shape[1]), target)], data[:, target]]
    elif target.shape[0] == data.shape[0]:
        tables = [data, target.rechunk({0: data.chunks[0]})]
    else:
        raise ValueError(
            f"data has {data.shape[0]} rows, but target has {target.shape[0]}. If Dask does not "
            "know, call compute_chunk_sizes() on both."
        )
    whole_rows = [table.rechunk({1: -1}) if table.ndim == 2 else table for table in tables]
    return zip(*(table.to_delayed().ravel() for table in whole_rows), strict=True)


# Dask runs a task again when a worker is lost, so no task may change its arguments.


def _part(blank: M) -> M:
    """It leaves the warnings about values to the last merge, which runs where the user is."""
    model = blank.clone()
    model._engine.notices.about_data += [advice.SPIKE, advice.ABSENT_KEY]
    return model


def _learn_table(blank: M, *tables: Any) -> M:
    model = _part(blank)
    model.learn_many(*tables)
    return model


def _learn_events(blank: M, events: Iterable[Any]) -> M:
    model = _part(blank)
    for event in events:
        model.learn_one(*(event if isinstance(event, tuple | list) else (event,)))
    return model


def _merged(first: M, second: M, exact: bool) -> M:
    result = copy.deepcopy(first)
    # Not `merge`: a predicate that has been to a worker no longer equals its original.
    fold(result._engine, second._engine, exact)
    return result
