"""Tell which of four flickering lights a person looks at, from simulated EEG.

Such a light drives the brain at its own frequency: a steady-state visual evoked potential (SSVEP).
One CCA for each light relates the electrodes to sine waves of that frequency, and the largest
correlation wins. For real recordings, try the SSVEP data sets of the MOABB library.
"""

import numpy as np

from river_cca import CCA

LIGHTS = (8.0, 10.0, 12.0, 15.0)  # Hz
RATE, SECONDS, ELECTRODES = 250, 2, 8


def recording(frequency, rng):
    """A faint response in every electrode, under noise that they mostly share."""
    times = np.arange(RATE * SECONDS) / RATE
    response = np.sin(2 * np.pi * frequency * times + rng.uniform(0, 2 * np.pi))
    shared = 3 * rng.normal(size=(len(times), 3)) @ rng.normal(size=(3, ELECTRODES))
    own = rng.normal(size=shared.shape)
    volts = np.outer(response, rng.normal(0, 0.5, ELECTRODES)) + shared + own
    return [(t, dict(enumerate(row))) for t, row in zip(times, volts.tolist(), strict=True)]


def waves(frequency, t):
    """A sine and a cosine, which together fit any phase, for the first two harmonics."""
    angles = {harmonic: 2 * np.pi * harmonic * frequency * t for harmonic in (1, 2)}
    return {(f.__name__, h): f(angle) for h, angle in angles.items() for f in (np.sin, np.cos)}


def guess(samples):
    models = {frequency: CCA(n_components=1) for frequency in LIGHTS}
    for t, electrodes in samples:
        for frequency, model in models.items():
            model.learn_one(electrodes, waves(frequency, t))
    return max(models, key=lambda frequency: models[frequency].correlations[0])


rng = np.random.default_rng(0)
trials = LIGHTS * 5
right = sum(guess(recording(frequency, rng)) == frequency for frequency in trials)
print(f"The right light in {right} of {len(trials)} trials of {SECONDS} seconds.")
