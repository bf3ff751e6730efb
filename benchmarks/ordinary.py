"""How often a model is wrong on ordinary streams, and how often its test is fooled.

A model is wrong if its first pair, on fresh complete events, is 0.1 under the truth, or if
`correlations` or `held_out_correlations` is 0.1 away from what that pair gives there.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from river_cca import CCA
from tests import ordinary
from tests.generators import mishaps, tables

from . import data, measure


def real_tables(folder: Path | None) -> None:
    sets = data.real_sets(folder)
    measure.header("held-out sum, over dropping incomplete events", *sets)
    for mishap in ("late", "slow"):
        gains = (ordinary.gain_over_dropping(pair, mishap, range(5)) for pair in sets.values())
        measure.row([f"40% of the features {mishap}", *(f"{gain:.3f}" for gain in gains)])


def accuracy(seeds: range) -> None:
    drawn = [mishaps.draw(seed) for seed in seeds]
    wrong = np.array(
        [[ordinary.is_wrong(fit(s.x, s.y), s) for fit in ordinary.MODELS.values()] for s in drawn]
    )
    measure.header("share wrong", "streams", *ordinary.MODELS)
    for mishap in ("all", *mishaps.MISHAPS):
        rows = wrong[[mishap == "all" or mishap in stream.mishaps for stream in drawn]]
        if len(rows):
            measure.row([mishap, len(rows), *(f"{share:.1%}" for share in rows.mean(axis=0))])


def trust(seeds: range) -> None:
    measure.header("streams of 2,000 events", "pass at the 5% level", "mean held-out correlation")
    measure.row(["unrelated, with mishaps", f"{ordinary.share_passed(seeds, 0.0):.1%}", ""])
    measure.row(
        ["a correlation of 0.3, with mishaps", f"{ordinary.share_passed(seeds, 0.3):.1%}", ""]
    )
    series: dict[str, Callable[[int], tables.Pair]] = {
        "unrelated AR(0.99)": partial(mishaps.unrelated_series, phi=0.99),
        "unrelated AR(0.95), as much noise": partial(mishaps.unrelated_series, phi=0.95, noise=1),
        "unrelated random walks": partial(mishaps.unrelated_series, phi=1),
    }
    for name, make in series.items():
        passed = np.mean([ordinary.passes(*make(seed), True) for seed in seeds])
        held = [ordinary.in_one_pass(CCA(), *make(seed)).held_out_correlations[0] for seed in seeds]
        measure.row([name, f"{passed:.1%}", f"{np.mean(np.abs(held)):.2f}"])


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--streams", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.streams)
    with warnings.catch_warnings(action="ignore"):  # heavy tails are taken for spikes
        accuracy(seeds)
        trust(seeds)
        real_tables(args.data)


if __name__ == "__main__":
    main()
