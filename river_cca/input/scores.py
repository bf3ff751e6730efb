"""A model's own outputs, given back to it. Each view's are a matrix, with NaN for those lacking."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import X, Y
from river_cca.input.batch import check_order
from river_cca.input.draft import Draft
from river_cca.input.frames import Columns, as_table, table_values
from river_cca.input.values import as_dict, as_number, shown


def read_scores(scores: Any, keys: Sequence[Sequence[str]]) -> dict[int, Floats]:
    """One row for each view that has any score. `keys` has each view's names for them."""
    if isinstance(scores, np.ndarray):
        raise ValueError(
            "An array does not say which view its scores are of. Pass a dict, or pass the array "
            "to inverse_transform_many as one row."
        )
    scores = as_dict(scores)
    given = {
        view: np.array([[as_number(key, scores.get(key)) for key in own]])
        for view, own in enumerate(keys)
        if not scores.keys().isdisjoint(own)
    }
    if scores and keys[X] and not given:
        raise ValueError(
            f"inverse_transform_one takes this model's outputs, such as {keys[X][0]!r} or "
            f"{keys[Y][0]!r}, and there is none among the keys {shown(list(scores))}."
        )
    return given


def read_score_tables(
    draft: Draft, x_scores: Any, y_scores: Any, keys: Sequence[Sequence[str]]
) -> dict[int, Floats]:
    tables = {X: ("x_scores", x_scores), Y: ("y_scores", y_scores)}
    given = {
        view: _read_table(name, table, keys[view])
        for view, (name, table) in tables.items()
        if table is not None
    }
    if not given:
        raise ValueError("inverse_transform_many needs x_scores, y_scores or both.")
    if len(set(map(len, given.values()))) > 1:
        raise ValueError(f"x_scores has {len(given[X])} rows, but y_scores has {len(given[Y])}.")
    check_order(draft, x_scores=x_scores, y_scores=y_scores)
    return given


def _read_table(argument: str, scores: Any, keys: Sequence[str]) -> Floats:
    table, names = as_table(scores)
    if list(names) == list(range(len(keys))):
        names = list(keys)
    used = [position for position, name in enumerate(names) if name in keys]
    if keys and not used:
        raise ValueError(
            f"{argument} must have a column for each of the {len(keys)} components, or columns "
            f"named like {keys[0]!r}, but it has the {len(names)} columns {shown(names)}."
        )
    result = np.full((table.shape[0], len(keys)), math.nan)
    if used:
        names = [names[position] for position in used]
        components = np.array([keys.index(name) for name in names])
        columns = Columns(names, components, table_values(table[:, used], names))
        columns.check()
        columns.write(result, 0)
    return result
