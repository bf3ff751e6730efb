"""Tell which key of a speller a person looks at, from the brain's response to its flashes.

Each key flashes in a code of its own. CCA of the recent flashes against the electrodes learns both
the response to a flash and the mix of electrodes that shows it best. That predicts the response to
every code, even one that was never trained on, and the best match names the key.

For real data, pass a .npz file with `eeg` (trials × samples × channels, band-pass filtered),
`codes` (keys × samples, 0 or 1), `keys` (each trial's row of `codes`) and `rate` (in Hz). The
MOABB library has public recordings, such as those of Thielen and others (2015).
"""

import argparse

import numpy as np
from matplotlib import pyplot
from scipy.signal import lfilter

from river_cca import CCA, Lagged

RESPONSE_SECONDS = 0.3


def simulated_session(n_trials=120, n_keys=32, n_channels=8, rate=120, seconds=3):
    """A faint response to each flash, under noise that the electrodes mostly share."""
    rng, n = np.random.default_rng(0), rate * seconds
    codes = rng.integers(0, 2, (n_keys, n // 2)).repeat(2, axis=1)
    keys = rng.integers(0, n_keys, n_trials)
    since_peak = np.arange(0, RESPONSE_SECONDS, 1 / rate) - 0.1
    response = np.cos(2 * np.pi * 14 * since_peak) * np.exp(-((since_peak / 0.04) ** 2))
    sources = np.array([lfilter(response, [1], edges(codes[key])[:, 0]) for key in keys])
    shared = rng.normal(0, 3, (n_trials, n, 3)) @ rng.normal(size=(3, n_channels))
    eeg = sources[..., None] * rng.normal(0, 0.3, n_channels) + shared
    return {"eeg": eeg + rng.normal(size=eeg.shape), "codes": codes, "keys": keys, "rate": rate}


def edges(code):
    """The brain responds to change: a column for turning on, and one for turning off."""
    change = np.diff(code.astype(float), prepend=0)
    return np.column_stack([change > 0, change < 0])


def best_match(source, templates):
    return np.corrcoef(source, templates)[0, 1:].argmax()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("session", nargs="?", help="a .npz file")
parser.add_argument("--save", help="a file for the picture, which is otherwise shown")
arguments = parser.parse_args()
session = np.load(arguments.session) if arguments.session else simulated_session()
eeg, codes, keys, rate = (session[name] for name in ("eeg", "codes", "keys", "rate"))
lags, n_trained = range(round(RESPONSE_SECONDS * rate)), len(eeg) // 3

model = CCA(1, x_lags=lags)
for trial, key in zip(eeg[:n_trained], keys[:n_trained], strict=True):
    model.learn_many(edges(codes[key]), trial)
    model.end_sequence()

# Reading does not move the past, so each code is read from the start of a trial.
templates = np.array([model.transform_many(edges(code))[:, 0] for code in codes])
sources = [model.transform_y_many(trial)[:, 0] for trial in eeg[n_trained:]]
lengths, accuracies = np.linspace(len(lags), eeg.shape[1], 10, dtype=int), []
for length in lengths:
    guesses = [best_match(source[:length], templates[:, :length]) for source in sources]
    accuracies.append(np.mean(guesses == keys[n_trained:]))
print(f"The right key of {len(codes)} in {accuracies[-1]:.0%} of {len(sources)} new trials.")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
weights = model.x_weights
for column, label in enumerate(["turning on", "turning off"]):
    response = [weights[Lagged(column, lag) if lag else column] for lag in lags]
    left.plot(np.array(lags) / rate, response, label=label)
left.set(xlabel="time since the change (s)", ylabel="learned response")
left.legend()
right.plot(lengths / rate, accuracies, "o-")
right.set(xlabel="length of a trial (s)", ylabel="share of keys named", ylim=(0, 1.05))
if arguments.save:
    figure.savefig(arguments.save)
else:
    pyplot.show()
