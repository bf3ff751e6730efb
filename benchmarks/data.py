"""The real data sets, each as a pair of arrays. docs/benchmarks.md has their sources."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from river_cca.common.arrays import Floats
from tests.generators import tables
from tests.generators.tables import Pair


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


def embeddings(folder: Path) -> Pair:
    """Of captions in English and in German, row by row."""
    english, german = (np.load(folder / "embeddings" / f"{name}.npy") for name in ("en", "de"))
    return english.astype(float), german.astype(float)


def real_sets(folder: Path | None) -> dict[str, Pair]:
    sets = {"Yeast": tables.yeast(), "digit halves": tables.digit_halves()}
    return (
        sets if folder is None else {"Mediamill": mediamill(folder), "mfeat": mfeat(folder)} | sets
    )
