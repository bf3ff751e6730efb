"""Latency by estimator, width and k: python -m pytest benchmarks/test_latency.py

A round is 2,000 consecutive events, so that block updates and refreshes count. Divide by 2,000.
"""

from __future__ import annotations

from typing import Any

import pytest
from river import preprocessing

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA
from tests.generators import tables

EVENTS = 2000
STEPS = {"StandardScaler": preprocessing.StandardScaler()} | {
    f"{kind.__name__}-k{k}": kind(k, y_features="y*")
    for kind in (CCA, MSGCCA, MEGCCA, WideCCA)
    for k in (1, 4)
}


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("calls", ["learn_one", "transform_one", "learn_one+transform_one"])
@pytest.mark.parametrize("width", ["5+5", "30+30", "120+101"])
def test_latency(benchmark: Any, width: str, calls: str, step: str) -> None:
    x_size, y_size = map(int, width.split("+"))
    events, model = list(tables.events(tables.planted(EVENTS, x_size, y_size))), STEPS[step].clone()
    for event in events:
        model.learn_one(event)
    methods = [getattr(model, name) for name in calls.split("+")]

    def run() -> None:
        for event in events:
            for method in methods:
                method(event)

    benchmark.group = f"{calls}, {width} features, {EVENTS:,} events"
    benchmark.pedantic(run, rounds=5)
    assert len(model.transform_one(events[0])) > 1
