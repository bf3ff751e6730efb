"""Draws the README's picture: python docs/picture.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from river_cca import CCA

EVENTS, SHOWN, FEATURES = 3000, 250, 6

rng = np.random.default_rng(3)


def wiggles(count, smoothness):
    traces = gaussian_filter1d(rng.normal(size=(EVENTS, count)), smoothness, axis=0)
    return traces / traces.std(axis=0)


shared = wiggles(1, 6)
x, y = (
    np.hstack([0.5 * shared, wiggles(FEATURES - 2, 2)]) @ rng.normal(size=(FEATURES - 1, FEATURES))
    + 0.05 * rng.normal(size=(EVENTS, FEATURES))
    for _ in "xy"
)
model, scores = CCA(n_components=1), []
for first, second in zip(x.tolist(), y.tolist(), strict=True):
    first, second = dict(enumerate(first)), dict(enumerate(second))
    scores.append(model.transform_one(first) | model.transform_y_one(second))
    model.learn_one(first, second)

figure = Figure(figsize=(10, 2.1), layout="constrained")
axes = figure.subplots(1, 3)
titles = "One view: six sensors", "Another view: six more", "What CCA finds in each"
for ax, view, key, colour in zip(axes, (x, y), ("cca_x0", "cca_y0"), ("C0", "C1"), strict=False):
    ax.plot(view[-SHOWN:] / view.std(axis=0) + 5 * np.arange(FEATURES), color=colour, linewidth=0.8)
    axes[2].plot([event[key] for event in scores[-SHOWN:]], color=colour, label=key)
for ax, title in zip(axes, titles, strict=True):
    ax.set(title=title, xlabel="time", xticks=[], yticks=[])
    ax.spines[["top", "right", "left"]].set_visible(False)
axes[2].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
