"""Captured under fading, 2,500 events after the directions and the means change at a stroke."""

from __future__ import annotations

import argparse

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA
from tests import measures

from . import measure

SEEDS = 3


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    models = {
        f"`{kind.__name__}`": kind(y_features="y*", fading_factor=0.002)
        for kind in (CCA, MSGCCA, MEGCCA, WideCCA)
    }
    models["`CCA(window_size=1000)`"] = CCA(y_features="y*", window_size=1000)
    measure.header("features", "every mean jumps by", *models)
    for size in (10, 30, 60):
        for jump in (1, 3, 10):
            worst = (
                min(
                    measures.captured_after_jump(model.clone(), size, jump, seed)
                    for seed in range(SEEDS)
                )
                for model in models.values()
            )
            measure.row([f"{size} + {size}", f"{jump} σ", *(f"{value:.2f}" for value in worst)])


if __name__ == "__main__":
    main()
