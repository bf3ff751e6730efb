"""Captions in two languages: held-out correlation, and time against river's scaler."""

from __future__ import annotations

import argparse
import time
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from river import preprocessing

from river_cca import WideCCA
from tests.generators import tables

from . import data, measure

HELD_OUT = 3000
Pairs = list[tuple[tables.Event, tables.Event]]
Captions = list[tuple[list[str], list[str]]]


def multi30k(folder: Path) -> Captions:
    """train.en and train.de of Multi30k (Elliott et al. 2016), tokenised, a caption a line."""
    folder = folder / "multi30k" if (folder / "multi30k").is_dir() else folder
    paths = [folder / f"train.{language}" for language in ("en", "de")]
    if not all(path.exists() for path in paths):
        raise SystemExit(f"{folder} does not hold train.en and train.de")
    english, german = (path.read_text("utf-8").splitlines() for path in paths)
    if len(english) != len(german):
        raise SystemExit(f"train.en has {len(english)} lines, but train.de has {len(german)}")
    return [(first.split(), second.split()) for first, second in zip(english, german, strict=True)]


def simulated(n: int, seed: int = 0) -> Captions:
    """Words with Zipf frequencies. The second language keeps four in five, and draws the rest."""
    rng = np.random.default_rng(seed)
    zipf = 1 / np.arange(1, 10_001)
    first, others = rng.choice(len(zipf), (2, n, 12), p=zipf / zipf.sum())
    second = np.where(rng.random(first.shape) < 0.8, first, others)
    return list(zip(first.astype(str).tolist(), second.astype(str).tolist(), strict=True))


def as_set(words: list[str]) -> tables.Event:
    return dict.fromkeys(words, 1.0)


def as_counts(words: list[str]) -> tables.Event:
    return dict(Counter(words))


def as_word_pairs(words: list[str]) -> tables.Event:
    return as_set(words + [f"{a} {b}" for a, b in pairwise(words)])


def shuffled(captions: Captions, form: Callable[[list[str]], tables.Event], seed: int) -> Pairs:
    order = np.random.default_rng(seed).permutation(len(captions)).tolist()
    return [(form(captions[i][0]), form(captions[i][1])) for i in order]


def held_out(model: Any, pairs: Pairs) -> float:
    """The sum of the components' correlations on the last pairs, after learning the others."""
    size = min(HELD_OUT, len(pairs) // 4)
    for x, y in pairs[:-size]:
        model.learn_one(x, y)
    model.refresh()
    x_scores = np.array([list(model.transform_one(x).values()) for x, _ in pairs[-size:]])
    y_scores = np.array([list(model.transform_y_one(y).values()) for _, y in pairs[-size:]])
    return float((tables.standardised(x_scores) * tables.standardised(y_scores)).mean(axis=0).sum())


def accuracy(captions: Captions, seeds: int) -> None:
    measure.header("events", "features", "held out, of 8: mean", "worst", "`correlations`")
    forms = {"sets of words": as_set, "word counts": as_counts, "words and pairs": as_word_pairs}
    for name, form in forms.items():
        models = [WideCCA(8) for _ in range(seeds)]
        sums = [held_out(model, shuffled(captions, form, s)) for s, model in enumerate(models)]
        width = len(models[0].x_weights) + len(models[0].y_weights)
        reported = np.mean([sum(model.correlations) for model in models])
        measure.row(
            [name, f"{width:,}", *(f"{v:.3f}" for v in (np.mean(sums), min(sums), reported))]
        )


def run_scalers(pairs: Pairs, transforms: bool) -> Iterator[float]:
    first, second = preprocessing.StandardScaler(), preprocessing.StandardScaler()
    for x, y in pairs:
        first.learn_one(x)
        second.learn_one(y)
        if transforms:
            first.transform_one(x)
            second.transform_one(y)
        yield time.perf_counter()


def run_wide(pairs: Pairs, transforms: bool, fading: float | None = None) -> Iterator[float]:
    model = WideCCA(8, fading_factor=fading)
    for x, y in pairs:
        model.learn_one(x, y)
        if transforms:
            model.transform_one(x)
            model.transform_y_one(y)
        yield time.perf_counter()


def speed(pairs: Pairs, repeats: int) -> None:
    """Each event's time is its least over the repeats."""
    runs: dict[str, Callable[[Pairs, bool], Iterator[float]]] = {
        "a `StandardScaler` on each view": run_scalers,
        "`WideCCA(8)`": run_wide,
        "`WideCCA(8, fading_factor=0.0002)`": lambda *given: run_wide(*given, 0.0002),
    }
    times = np.zeros((repeats, len(runs), 2, len(pairs)))
    for repeat, row, transforms in np.ndindex(times.shape[:3]):  # interleaved, as the load varies
        marks = [time.perf_counter(), *list(runs.values())[row](pairs, bool(transforms))]
        times[repeat, row, transforms] = 1e6 * np.diff(marks)
    least = times.min(axis=0).mean(axis=-1)
    measure.header("", "µs to learn", "÷ scalers", "µs to learn and transform", "÷ scalers")
    for name, own in zip(runs, least, strict=True):
        cells = [(f"{t:.1f}", f"{t / base:.2f}") for t, base in zip(own, least[0], strict=True)]
        measure.row([name, *cells[0], *cells[1]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=data.existing, help="a folder holding multi30k/; without it, simulated text"
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", choices=("accuracy", "speed"))
    args = parser.parse_args()
    captions = multi30k(args.data) if args.data else simulated(12_000)
    if args.only != "speed":
        accuracy(captions, args.seeds)
    if args.only != "accuracy":
        speed(shuffled(captions, as_set, 0)[:-HELD_OUT], args.seeds)


if __name__ == "__main__":
    main()
