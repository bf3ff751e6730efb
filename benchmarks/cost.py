"""What the defaults and the options cost at 120 + 101 features, from the first event on."""

from __future__ import annotations

import pickle
from itertools import cycle, islice
from typing import Any

import numpy as np
from river import preprocessing

from river_cca import CCA, MEGCCA, MSGCCA

from . import data, measure
from .speed import latencies


def main() -> None:
    parser = data.parser(__doc__)
    parser.add_argument("--events", type=int, default=20_000)
    args = parser.parse_args()
    pair = data.shuffled(
        data.mediamill(args.data) if args.data else data.planted(2000, 120, 101), 0
    )
    cases: list[tuple[Any, dict[str, Any], float]] = [
        *((kind, {}, 0.0) for kind in (CCA, MSGCCA, MEGCCA)),
        *((CCA, option, 0.0) for option in ({"l2": 0.1}, {"max_deviation": 6}, {"steady": True})),
        (CCA, {"window_size": 2000}, 0.0),
        (CCA, {"lags": 1}, 0.0),
        *((kind, {}, 0.1) for kind in (CCA, MSGCCA)),
    ]
    complete = list(islice(cycle(data.events(pair)), args.events))
    measure.header("model", "missing", "× scaler", "pickle KiB")
    for kind, options, share in cases:
        events = list(islice(cycle(data.events(data.with_gaps(pair, share))), args.events))
        runs = []
        for _ in range(3):  # the scaler cannot take gaps, so it always has complete events
            model = kind(4, y_features="y*", **options)
            runs.append(
                [latencies(preprocessing.StandardScaler(), complete), latencies(model, events)]
            )
        scaler, ours = np.min(runs, axis=0).mean(axis=1)
        cells = f"{share:.0%}", f"{ours / scaler:.2f}", f"{len(pickle.dumps(model)) / 1024:,.0f}"
        measure.row([measure.call(kind, options), *cells])


if __name__ == "__main__":
    main()
