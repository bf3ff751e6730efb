"""Find a relation that no straight line shows, with KernelCCA.

A motor's power is its voltage times its current. Both swing about zero here, so neither is
correlated with the power, and yet together they give it. For real data, try river's
`datasets.Bananas`, whose classes no straight line separates.
"""

import random

from river_cca import CCA, KernelCCA

rng = random.Random(0)
linear = CCA(n_components=1, y_features=["watts"])
curved = KernelCCA(n_components=1, y_features=["watts"])

for _ in range(2000):
    volts, amps = rng.gauss(0, 200), rng.gauss(0, 0.5)
    event = {"volts": volts, "amps": amps, "watts": volts * amps + rng.gauss(0, 5)}
    linear.learn_one(event)
    curved.learn_one(event)

print(f"Held-out correlation, linear: {linear.held_out_correlations[0]:.2f}")
print(f"The same, with a kernel: {curved.held_out_correlations[0]:.2f}")
