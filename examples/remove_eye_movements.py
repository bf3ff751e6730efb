"""Remove blinks and eye movements from an electroencephalogram (EEG) as it is recorded.

Electrodes beside the eyes see them almost alone. Regress the scalp on the last few samples of those
electrodes, and keep the residual.

For real data, pass two .npy files with a row for each sample: the scalp channels, and the eye
channels. The sample recording that comes with EEGLAB has both.
"""

import argparse

import numpy as np
from matplotlib import pyplot
from scipy.signal import lfilter

from river_cca import CCARegressor

SECONDS_SHOWN = 12


def simulated_recording(rate, seconds=60, n_channels=16):
    """The scalp, the eyes, and what the scalp would be without them, in microvolts."""
    rng, n = np.random.default_rng(0), rate * seconds
    blinks = np.convolve(rng.random(n) < 0.4 / rate, 200 * np.hanning(rate // 3), "same")
    glances = rng.normal(0, 40, seconds).repeat(rate)
    eyes = np.column_stack([blinks, glances])
    brain = lfilter([1], [1, -0.8], rng.normal(0, 5, (n, n_channels)), axis=0)
    reach = np.geomspace(0.6, 0.05, n_channels) * rng.uniform(0.5, 1, (2, n_channels))
    artefacts = lfilter([0.5, 0.3, 0.2], [1], eyes @ reach, axis=0)
    return brain + artefacts, eyes + rng.normal(0, 2, eyes.shape), brain


def cleaned(scalp, eyes, rate):
    model = CCARegressor(None, x_lags=range(5), l2=0)
    for start in range(0, len(scalp), rate):  # a second at a time
        x, y = eyes[start : start + rate], scalp[start : start + rate]
        model.learn_many(x, y)
        yield y - model.predict_many(x)  # a table that was just learned is read with its own past


def likeness(channels, eyes):
    """Each channel's largest correlation with an eye channel."""
    n = channels.shape[1]
    return np.abs(np.corrcoef(channels.T, eyes.T)[:n, n:]).max(axis=1)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", nargs=2, metavar=("SCALP", "EYES"), help="two .npy files")
parser.add_argument("--rate", type=int, default=128, help="samples a second")
parser.add_argument("--save", help="a file for the picture, which is otherwise shown")
arguments = parser.parse_args()
rate = arguments.rate
if arguments.data:
    scalp, eyes = map(np.load, arguments.data)
else:
    scalp, eyes, brain = simulated_recording(rate)

clean = np.vstack(list(cleaned(scalp, eyes, rate)))
before, after = likeness(scalp, eyes), likeness(clean, eyes)
print(f"The largest correlation with the eyes falls from {before.max():.2f} to {after.max():.2f}.")

shown, worst = slice(-SECONDS_SHOWN * rate, None), before.argmax()
times = np.arange(len(scalp))[shown] / rate
figure, ax = pyplot.subplots(figsize=(8, 3), layout="constrained")
ax.plot(times, scalp[shown, worst], color="0.65", linewidth=0.8, label="recorded")
ax.plot(times, clean[shown, worst], linewidth=0.8, label="cleaned")
ax.set(xlabel="time (s)", ylabel=f"channel {worst} (µV)")
figure.legend(loc="outside upper right", ncols=2)
if arguments.save:
    figure.savefig(arguments.save)
else:
    pyplot.show()
