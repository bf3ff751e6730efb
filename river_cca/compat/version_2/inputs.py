"""Format 2 to format 3, for the schema, the layouts and the past."""

from __future__ import annotations

from typing import Any

import numpy as np


def migrate(state: dict[str, Any]) -> None:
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
