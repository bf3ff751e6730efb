"""Timing, and printing tables."""

from __future__ import annotations

import timeit
from collections.abc import Callable, Iterable
from typing import Any


def call(kind: type, options: dict[str, Any]) -> str:
    """How a table shows a model."""
    return f"`{kind.__name__}({', '.join(f'{name}={value!r}' for name, value in options.items())})`"


def header(*titles: str) -> None:
    print()
    row(titles)
    row(["---"] * len(titles))


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def microseconds(*calls: Callable[[], object], number: int, repeat: int) -> list[str]:
    """For each call, the least of `repeat` means over `number` runs, as a cell of a table."""
    times = [min(timeit.repeat(call, number=number, repeat=repeat)) / number for call in calls]
    return [f"{1e6 * time:.1f}" for time in times]
