"""ProcessMonitor and CCADetector beside plain T² and river's HalfSpaceTrees. Needs --data."""

from __future__ import annotations

import copy
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from river import anomaly, preprocessing
from scipy.stats import f

from river_cca import CCADetector, ProcessMonitor
from river_cca.common.arrays import Floats
from tests.generators import plants, tables

from . import data, measure

FAULT_STARTS = 160
ALPHA = 0.01
N_PLANTS = 20
FALSE_ALARMS = 10  # the common limit is the tenth-highest score of the healthy run

Events = list[tables.Event]


def scorer(model: Any, training: Events) -> tuple[Callable[[Events], Floats], float]:
    """A function that scores a run without learning it, and the model's own limit."""
    for event in training:
        model.learn_one(event)

    def scores(run: Events) -> Floats:
        frozen, result = copy.deepcopy(model), []
        for event in run:
            result.append(frozen.score_one(event))
            if isinstance(frozen, ProcessMonitor):
                frozen.learn_one(event, w=0)
        return np.array(result)

    has_limit = isinstance(model, ProcessMonitor | CCADetector)
    return scores, model.threshold() if has_limit else np.quantile(scores(training), 1 - ALPHA)


def hotelling(training: Events) -> tuple[Callable[[Events], Floats], float]:
    """Batch T² of the present readings, with its textbook limit."""
    rows = np.array([list(event.values()) for event in training])
    (n, d), precision = rows.shape, np.linalg.inv(np.cov(rows.T))

    def scores(run: Events) -> Floats:
        centred = np.array([list(event.values()) for event in run]) - rows.mean(axis=0)
        return np.vecdot(centred @ precision, centred)

    return scores, d * (n * n - 1) / (n * (n - d)) * f.isf(ALPHA, d, n - d)


def trees() -> Any:
    return preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)


def plant(runs: dict[str, Events]) -> None:
    training, healthy = runs["d00"], runs["d00_te"]
    faults = {int(name[1:3]): run for name, run in runs.items() if "00" not in name}
    methods = {
        "`ProcessMonitor()`": scorer(ProcessMonitor(), training),
        "plain T²": hotelling(training),
        "`CCADetector(None)`": scorer(CCADetector(None, y_features="y*"), training),
        "`HalfSpaceTrees`": scorer(trees(), training),
    }
    measure.header("", *(f"fault {i}" for i in faults), "mean", "own limit: caught", "false alarms")
    for name, (scores, own) in methods.items():
        normal, faulty = (
            scores(healthy),
            np.array([scores(run)[FAULT_STARTS:] for run in faults.values()]),
        )
        caught = (faulty > np.sort(normal)[-FALSE_ALARMS]).mean(axis=1)
        figures = (*caught, caught.mean(), (faulty > own).mean())
        measure.row([name, *(f"{value:.3f}" for value in figures), f"{(normal > own).mean():.1%}"])


def year(folder: Path) -> None:
    monitor, alarms = ProcessMonitor(), []
    for event in tables.events(data.air_quality(folder)):
        alarms.append(monitor.classify(monitor.score_one(event)))
        monitor.learn_one(event)
    longest = max(map(len, "".join("01"[alarm] for alarm in alarms).split("0")))
    print(
        f"\nAir Quality: alarms on {np.mean(alarms):.1%} of the hours; at most {longest} in a row."
    )


def quirks() -> None:
    measure.header(f"{N_PLANTS} plants with", "false alarms", "worst plant", "fault caught")
    for name, quirk in (plants.QUIRKS | plants.HAZARDS).items():
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the freeze
            runs = [
                plants.alarms(ProcessMonitor(), plants.plant(quirk, i)) for i in range(N_PLANTS)
            ]
        rates = np.array(runs)[:, plants.HEALTHY].mean(axis=1)
        figures = rates.mean(), rates.max(), np.array(runs)[:, plants.FAULT].mean()
        measure.row([name, *(f"{figure:.1%}" for figure in figures)])


def cost(events: Events) -> None:
    """Each event's least time over three runs."""
    makers = {"`ProcessMonitor()`": ProcessMonitor, "`HalfSpaceTrees`": anomaly.HalfSpaceTrees}
    makers["the same, behind `MinMaxScaler`"] = trees
    times = np.empty((3, len(makers), len(events)))
    for run in times:
        for make, row in zip(makers.values(), run, strict=True):
            model = make()
            for t, event in enumerate(events):
                start = time.perf_counter()
                model.score_one(event)
                model.learn_one(event)
                row[t] = time.perf_counter() - start
    spans = {"first 1,460 events": slice(1460), "the rest": slice(1460, None)}
    measure.header("µs to score and learn", *spans)
    for name, row in zip(makers, 1e6 * times.min(axis=0), strict=True):
        measure.row([name, *(f"{row[span].mean():.0f}" for span in spans.values())])


def main() -> None:
    parser = data.parser(__doc__)
    folder = parser.parse_args().data
    if folder is None:
        parser.error("this benchmark needs --data")
    names = sorted(path.stem for path in (folder / "tennessee-eastman").glob("d*.dat"))
    runs = {name: list(tables.events(data.tennessee_eastman(folder, name))) for name in names}
    plant(runs)
    year(folder)
    quirks()
    cost((runs["d00"] + runs["d00_te"]) * 7)


if __name__ == "__main__":
    main()
