"""Lagged CCA of recordings beside deeptime's VAMP and PyntBCI's running CCA: answer, time, memory.

A recording arrives in tables, and every method starts from the same arrays. The peers' lagged views
are slices of them, joined only where there are several lags. In brackets is a peer's time when
those views were copied out in advance. PyntBCI solves after every table; deeptime solves once;
ours is timed both ways. Whole trajectories are also given to deeptime's `fit`.

`--data` is a folder that holds these arrays, each with a row for each frame or sample:

- dipeptide/run-0.npy, run-1.npy, …: the 45 distances between the heavy atoms of alanine dipeptide,
  a picosecond apart. The trajectories are MSMBuilder's, doi:10.6084/m9.figshare.1026131.
- eeg/scalp.npy and eeg/eyes.npy: the 30 scalp and 2 eye channels of the sample recording that
  comes with EEGLAB (Delorme and Makeig 2004), at 128 Hz.
"""

from __future__ import annotations

import timeit
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from deeptime.decomposition import VAMP
from pyntbci.transformers import CCA as RunningCCA

from river_cca import CCA
from river_cca.common.arrays import Floats
from tests.generators import tables

from . import data, measure

K = 4
ROUNDS, TURN = 7, 0.25  # a turn lasts this many seconds, or one run


@dataclass(frozen=True)
class Task:
    """The first view at some lags, against the second at present."""

    sequences: list[tables.Pair]
    x_lags: Sequence[int]
    height: int  # of a table

    def lagged_tables(self) -> list[tables.Pair]:
        tables = []
        for x, y in self.sequences:
            for start in range(0, len(x), self.height):
                first, end = max(start, *self.x_lags), min(start + self.height, len(x))
                if first < end:
                    past = [x[first - lag : end - lag] for lag in self.x_lags]
                    tables.append((np.hstack(past) if past[1:] else past[0], y[first:end]))
        return tables


def ours(task: Task, always_solves: bool = False) -> Floats:
    """A series that is related to its own past is passed once, as the manual does it."""
    is_one_series = all(x is y for x, y in task.sequences)
    views = "*" if is_one_series else None
    model = CCA(K, views, views, l2=0, x_lags=task.x_lags)
    for x, y in task.sequences:
        for start in range(0, len(x), task.height):
            rows = slice(start, start + task.height)
            model.learn_many(x[rows], None if is_one_series else y[rows])
            if always_solves:
                model.refresh()
        model.end_sequence()
    return np.array(model.correlations)


def deeptime(tables: list[tables.Pair]) -> Floats:
    """VAMP takes only views of one width. Its default cutoff would drop the stiff bonds."""
    model = VAMP(lagtime=1, dim=K, epsilon=1e-12)
    for table in tables:
        model.partial_fit(table)
    return model.fetch_model().singular_values[:K]


def deeptime_fit(task: Task) -> Floats:
    (lag,) = task.x_lags
    model = VAMP(lagtime=lag, dim=K, epsilon=1e-12).fit([x for x, _ in task.sequences])
    return model.fetch_model().singular_values[:K]


def pyntbci(tables: list[tables.Pair]) -> Floats:
    """It cannot solve without more rows than features, so the first call gets enough tables."""
    first = 1 + 2 * sum(view.shape[1] for view in tables[0]) // len(tables[0][0])
    model = RunningCCA(K, running=True)
    model.fit(*map(np.vstack, zip(*tables[:first], strict=True)))
    for table in tables[first:]:
        model.fit(*table)
    return model.rho_[:K]


def tenfold(pair: tables.Pair) -> tables.Pair:
    x, y = (np.tile(view, (10, 1)) for view in pair)
    return x, x if pair[0] is pair[1] else y


def peak_kibibytes(task: Task) -> float:
    tracemalloc.start()
    ours(task)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1024


def compare(name: str, task: Task) -> None:
    ready = [(x.copy(), y.copy()) for x, y in task.lagged_tables()]
    runs: dict[str, Callable[[], Floats]] = {
        "ours": partial(ours, task),
        "ours, solving": partial(ours, task, always_solves=True),
        "PyntBCI": lambda: pyntbci(task.lagged_tables()),
        "PyntBCI, ready": partial(pyntbci, ready),
    }
    if ready[0][0].shape == ready[0][1].shape:
        runs["deeptime"] = lambda: deeptime(task.lagged_tables())
        runs["deeptime, ready"] = partial(deeptime, ready)
    times = milliseconds(runs)
    cells = [
        f"{times[method]} ({times[f'{method}, ready']})" if method in times else ""
        for method in ("deeptime", "PyntBCI")
    ]
    answers = np.array([run() for run in runs.values()])
    agreement = f"{answers[0, 0]:.5f}", f"{np.ptp(answers, axis=0).max():.0e}"
    measure.row(
        [name, task.height, *agreement, times["ours"], cells[0], times["ours, solving"], cells[1]]
    )


def compare_whole(name: str, task: Task) -> None:
    whole = replace(task, height=max(len(x) for x, _ in task.sequences))
    runs = {"ours": partial(ours, whole), "deeptime": partial(deeptime_fit, whole)}
    difference = np.abs(runs["ours"]() - runs["deeptime"]()).max()
    measure.row([name, f"{difference:.0e}", *milliseconds(runs).values()])


def least_of_a_turn(run: Callable[[], Floats]) -> float:
    """Many runs on end, since the threads that one method leaves spinning slow the next."""
    times: list[float] = []
    while sum(times) < TURN:
        times.append(timeit.timeit(run, number=1))
    return min(times)


def milliseconds(runs: Mapping[str, Callable[[], Floats]]) -> dict[str, str]:
    """The methods take turns, since the machine's load varies."""
    rounds = [list(map(least_of_a_turn, runs.values())) for _ in range(ROUNDS)]
    return {
        method: f"{1000 * own:,.1f}"
        for method, own in zip(runs, np.min(rounds, axis=0), strict=True)
    }


def recordings(folder: Path | None) -> tuple[list[Floats], Floats, Floats]:
    """The runs of a molecule, and the scalp and eye channels of an EEG."""
    if folder:
        return data.dipeptide(folder), *data.eeg(folder)
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(45, 45))
    memories = np.linspace(0, 0.99, 45).tolist()
    runs = [tables.autoregressive(10_000, memories, rng) @ mixing for _ in range(3)]
    return runs[:2], runs[2][:, :30].copy(), runs[2][:, 30:32].copy()


def main() -> None:
    folder = data.parser(__doc__).parse_args().data
    runs, scalp, eyes = recordings(folder)
    molecule, eeg = ("dipeptide", "EEG") if folder else ("simulated runs", "simulated EEG")
    tasks = {
        f"{molecule}, lag 10": Task([(run, run) for run in runs], [10], 1000),
        f"{molecule}, lag 100": Task([(run, run) for run in runs], [100], 1000),
        f"{eeg}, scalp at lag 1": Task([(scalp, scalp)], [1], 128),
        f"{eeg}, eyes at lags 0 to 4": Task([(eyes, scalp)], range(5), 128),
    }
    methods = "ours, ms", "deeptime", "ours, solving after every table", "PyntBCI"
    measure.header("task", "rows a table", "first correlation", "largest difference", *methods)
    for name, task in tasks.items():
        for height in (task.height // 8, task.height, 10_000):
            compare(name, replace(task, height=height))

    measure.header("whole recordings", "largest difference", "ours, ms", "deeptime's `fit`")
    for name, task in tasks.items():
        if len(task.x_lags) == 1:
            compare_whole(name, task)

    measure.header("task", "our peak memory, KiB", "at ten times the length")
    for name, task in tasks.items():
        longer = list(map(tenfold, task.sequences))
        peaks = peak_kibibytes(task), peak_kibibytes(replace(task, sequences=longer))
        measure.row([name, *(f"{peak:,.0f}" for peak in peaks)])


if __name__ == "__main__":
    main()
