"""Find a relation that no straight line shows, by putting river's RBFSampler before CCA.

The points here lie near a circle, so x and y are uncorrelated and yet each tells much of the
other. For real data, try river's `datasets.Bananas`, whose classes no straight line separates.
"""

import math
import random

from river import feature_extraction

from river_cca import CCA


def circle(n_events):
    rng = random.Random(0)
    for _ in range(n_events):
        angle = rng.uniform(0, 2 * math.pi)
        yield {"x": math.cos(angle) + rng.gauss(0, 0.05), "y": math.sin(angle) + rng.gauss(0, 0.05)}


# The sampler turns the key "x" into ("x", 0), ("x", 1), …, so a predicate picks out the views.
# It expands each feature by itself: it can bend a feature, but cannot multiply two together.
linear = CCA(n_components=1, y_features=["y"])
curved = CCA(n_components=1, y_features=lambda key: key[0] == "y")
pipeline = feature_extraction.RBFSampler(n_components=20, seed=0) | curved

for event in circle(2000):
    linear.learn_one(event)
    pipeline.learn_one(event)

print(f"Held-out correlation of x with y: {linear.held_out_correlations[0]:.2f}")
print(f"The same, behind RBFSampler: {curved.held_out_correlations[0]:.2f}")
