"""The data sets, each as a pair of arrays. docs/benchmarks.md has their sources."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from river import datasets
from scipy.signal import lfilter

from river_cca.common.arrays import Floats

Pair = tuple[Floats, Floats]
Event = dict[str, float]


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "--data",
        type=existing,
        help="a folder holding mediamill/, mfeat/, bibtex/ and the other sets; "
        "without it, bundled or simulated data is used",
    )
    return result


def existing(text: str) -> Path:
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"{text} does not exist")
    return Path(text)


def read_arff(path: Path) -> Floats:
    """The rows of a numeric ARFF file, dense or sparse."""
    raw = path.read_bytes()
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    width, rows = 0, []
    for number, line in enumerate(map(str.strip, raw.decode(encoding, "replace").splitlines()), 1):
        if line.lower().startswith("@attribute"):
            width += 1
        elif line and line[0] not in "@%":
            try:
                rows.append(_arff_row(line, width))
            except (ValueError, IndexError) as error:
                raise SystemExit(f"{path}, line {number}: not {width} numbers ({error})") from None
    if not rows:
        raise SystemExit(f"{path} holds no rows")
    return np.array(rows)


def _arff_row(line: str, width: int) -> Floats:
    if not line.startswith("{"):
        return np.array(line.split(","), float).reshape(width)
    row = np.zeros(width)
    for entry in filter(str.strip, line.strip("{}").split(",")):
        column, value = entry.split()
        row[int(column)] = float(value)
    return row


def mediamill(path: Path) -> Pair:
    """From one ARFF file, or a folder with the whole file or its training and test parts."""
    if (path / "mediamill").is_dir():
        path = path / "mediamill"
    if (path / "mediamill.arff").exists():
        path = path / "mediamill.arff"
    files = sorted(path.glob("*.arff"), reverse=True) if path.is_dir() else [path]
    if not files:
        raise SystemExit(f"{path} holds no ARFF file")
    rows = np.concatenate([read_arff(file) for file in files])
    if rows.shape[1] != 221:
        raise SystemExit(f"{path} has {rows.shape[1]} columns, but Mediamill has 120 + 101")
    return rows[:, :120], rows[:, 120:]


def mfeat(folder: Path) -> Pair:
    x, y = (
        np.loadtxt(folder / "mfeat" / f"mfeat-{view}.csv", delimiter=",", skiprows=1)[:, :-1]
        for view in ("fou", "kar")
    )
    return x, y


def bibtex(folder: Path) -> Pair:
    rows = read_arff(folder / "bibtex" / "bibtex.arff")
    return rows[:, :1836], rows[:, 1836:]


def tennessee_eastman(folder: Path, name: str) -> Pair:
    rows = np.loadtxt(folder / "tennessee-eastman" / f"{name}.dat")
    rows = rows.T if name == "d00" else rows
    return rows[:, :41], rows[:, 41:]


def air_quality(folder: Path) -> Pair:
    """Five gas sensors and the weather, against CO, benzene, NOx and NO₂. NaN marks a gap."""
    path = folder / "air-quality" / "AirQualityUCI.csv"
    header, *lines = (line.split(";") for line in path.read_text("utf-8-sig").splitlines())
    columns = [i for i in range(2, 15) if header[i] != "NMHC(GT)"]  # that one is 90% missing
    rows = np.array(
        [[line[i].replace(",", ".") for i in columns] for line in lines if line[0]], float
    )
    rows[rows == -200] = np.nan
    is_reference = np.array(["(GT)" in header[i] for i in columns])
    return rows[:, ~is_reference], rows[:, is_reference]


def dipeptide(folder: Path) -> list[Floats]:
    """Separate runs, each with a row of distances between atoms for every picosecond."""
    files = sorted((folder / "dipeptide").glob("run-*.npy"))
    if not files:
        raise SystemExit(f"{folder / 'dipeptide'} holds no file named run-*.npy")
    return [np.load(file).astype(float) for file in files]


def eeg(folder: Path) -> Pair:
    """The scalp channels, and the eye channels."""
    scalp, eyes = (np.load(folder / "eeg" / f"{name}.npy") for name in ("scalp", "eyes"))
    return scalp.astype(float), eyes.astype(float)


def from_river(dataset: Any) -> Pair:
    x, y = zip(*((list(x.values()), list(y.values())) for x, y in dataset), strict=True)
    return np.array(x, float), np.array(y, float)


def yeast() -> Pair:
    return from_river(datasets.Yeast())


def digit_halves() -> Pair:
    from sklearn.datasets import load_digits

    images = load_digits().images
    return images[:, :, :4].reshape(-1, 32), images[:, :, 4:].reshape(-1, 32)


def planted(n: int, x_size: int, y_size: int, seed: int = 0) -> Pair:
    """Gaussian views that share six factors, on top of correlated noise."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(n, 6)) * np.linspace(2.0, 0.7, 6)
    x, y = (
        np.hstack([shared, rng.normal(size=(n, 12))]) @ rng.normal(size=(18, size)) / size**0.5
        + rng.normal(size=(n, size))
        for size in (x_size, y_size)
    )
    return x, y


def topics(n: int, words: int, tags: int, seed: int = 0) -> Pair:
    """Simulated text: word counts and tags, from 30 topics with Zipf frequencies."""
    rng = np.random.default_rng(seed)
    x, y = np.zeros((n, words)), np.zeros((n, tags))
    popularity = 1 / np.arange(1, 31)
    topic = rng.choice(30, n, p=popularity / popularity.sum())
    for view, draws, on_topic in ((x, 50, 0.3), (y, 2, 0.8)):
        zipf = 1 / np.arange(2, view.shape[1] + 2)
        orders = np.array([rng.permutation(len(zipf)) for _ in range(30)])
        ranks = rng.choice(len(zipf), (n, draws), p=zipf / zipf.sum())
        columns = np.where(rng.random(ranks.shape) < on_topic, orders[topic[:, None], ranks], ranks)
        np.add.at(view, (np.arange(n)[:, None], columns), 1)
    return x, y


def spectra(n: int, seed: int = 0) -> Pair:
    """Two instruments, 60 and 40 channels: two small shared peaks under large smooth baselines."""
    rng = np.random.default_rng(seed)
    amounts, views = rng.normal(size=(n, 2)), []
    for size in (60, 40):
        axis = np.linspace(0, 1, size)
        baselines = np.cos(np.pi * np.arange(4)[:, None] * axis) * np.array([[10], [5], [3], [2]])
        peaks = 0.1 * np.exp(-(((axis - np.array([[0.3], [0.7]])) / 0.03) ** 2))
        noise = 0.02 * rng.normal(size=(n, size))
        views.append(rng.normal(size=(n, 4)) @ baselines + amounts @ peaks + noise)
    return views[0], views[1]


def autoregressive(n: int, phis: list[float], rng: np.random.Generator) -> Floats:
    """A column of a settled AR(1) process of unit variance for each of `phis`."""
    noise = rng.normal(size=(n + 200, len(phis))) * np.sqrt(1 - np.square(phis))
    return np.array([lfilter([1], [1, -phi], e) for phi, e in zip(phis, noise.T, strict=True)]).T[
        200:
    ]


def with_gaps(pair: Pair, share: float) -> Pair:
    """With this share of the values missing, at random."""
    rng = np.random.default_rng(1)
    x, y = (np.where(rng.random(view.shape) < share, np.nan, view) for view in pair)
    return x, y


def real_sets(folder: Path | None) -> dict[str, Pair]:
    sets = {"Yeast": yeast(), "digit halves": digit_halves()}
    return (
        sets if folder is None else {"Mediamill": mediamill(folder), "mfeat": mfeat(folder)} | sets
    )


def shuffled(pair: Pair, seed: int) -> Pair:
    order = np.random.default_rng(seed).permutation(len(pair[0]))
    return pair[0][order], pair[1][order]


def standardised(view: Floats) -> Floats:
    """Mean 0 and variance 1; a constant column becomes 0."""
    return (view - view.mean(axis=0)) / np.where(np.ptp(view, axis=0) > 0, view.std(axis=0), 1.0)


def names(pair: Pair) -> tuple[list[str], list[str]]:
    return [f"x{i}" for i in range(pair[0].shape[1])], [f"y{i}" for i in range(pair[1].shape[1])]


def events(pair: Pair, sparse: bool = False) -> Iterator[Event]:
    """Dicts with both views, under the keys x0, x1, … and y0, y1, …."""
    keys = [key for view in names(pair) for key in view]
    for row in np.hstack(pair):
        if sparse:
            yield {keys[i]: float(row[i]) for i in np.flatnonzero(row)}
        else:
            yield dict(zip(keys, row.tolist(), strict=True))
