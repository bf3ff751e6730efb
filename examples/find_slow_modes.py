"""Find the slow modes of a trajectory, and their time scales.

CCA of each frame against the one a lag earlier finds the mixes of features that change most slowly.
Molecular dynamics knows it as VAMP. A correlation r implies a time scale of -lag / ln r.

The simulated molecule has two hinges, which flip with time scales of 200 and 40 frames. For real
data, pass a .npy file for each run, with a row of features, such as distances, for each frame.
"""

import argparse

import numpy as np
from matplotlib import pyplot

from river_cca import CCA

LAGS = (1, 2, 5, 10, 20, 50)  # frames
CHOSEN_LAG = 10


def simulated_runs(n_runs=4, n_frames=20_000, n_features=12):
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(2, n_features))
    for _ in range(n_runs):
        flips = rng.random((n_frames, 2)) < 0.5 / np.array([200, 40])
        hinges = flips.cumsum(axis=0) % 2
        yield hinges @ mixing + rng.normal(0, 0.1, (n_frames, n_features))


def fitted(runs, lag):
    model = CCA(2, x_features="*", y_features="*", x_lags=[lag], l2=0)
    for run in runs:
        model.learn_many(run)  # or a few frames at a time, as they are computed
        model.end_sequence()  # so that no pair of frames spans two runs
    return model


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("runs", nargs="*", help="a .npy file for each run")
parser.add_argument("--save", help="a file for the picture, which is otherwise shown")
arguments = parser.parse_args()
runs = [np.load(path, mmap_mode="r") for path in arguments.runs] or list(simulated_runs())

models = {lag: fitted(runs, lag) for lag in LAGS}
time_scales = {lag: -lag / np.log(model.correlations) for lag, model in models.items()}
for lag, (first, second) in time_scales.items():
    print(f"At a lag of {lag}, the time scales are {first:.0f} and {second:.0f} frames.")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.plot(LAGS, list(time_scales.values()), "o-", label=["slowest mode", "second mode"])
left.set(xlabel="lag (frames)", ylabel="implied time scale (frames)", ylim=0)
left.legend()
modes = models[CHOSEN_LAG].transform_y_many(runs[0])  # the second view is the present frame
right.hist2d(*modes.T, bins=50, norm="log", cmap="Blues")
right.set(xlabel="slowest mode", ylabel="second mode")
if arguments.save:
    figure.savefig(arguments.save)
else:
    pyplot.show()
