"""Watch a simulated heater, notice that a valve has stuck, and name the readings to blame.

For real data, try the Tennessee Eastman runs of Chiang, Russell and Braatz (2001), or the Air
Quality set of the UCI Machine Learning Repository. Pass each row as a dict, with None for a gap.
"""

import random
from collections import Counter

from river_cca import ProcessMonitor

FAULT = range(1500, 1560)


def heater(n_events):
    """The valve follows the demand, the flow the valve, and the temperature the flow, slowly."""
    rng, demand, valve, temperature = random.Random(0), 0.0, 0.0, 0.0
    for t in range(n_events):
        demand = 0.9 * demand + rng.gauss(0, 1)
        valve = valve if t in FAULT else demand + rng.gauss(0, 0.05)
        flow = 3 * valve + rng.gauss(0, 0.2)
        temperature = 0.8 * temperature + 0.1 * flow + rng.gauss(0, 0.1)
        yield {
            "demand": 50 + demand,
            "valve": 50 + valve,
            "flow": 150 + flow,
            "temperature": 80 + temperature,
            "humidity": None if rng.random() < 0.05 else rng.gauss(40, 3),
        }


monitor, alarms, blamed = ProcessMonitor(), set(), Counter()
for t, readings in enumerate(heater(3000)):
    if monitor.classify(monitor.score_one(readings)):
        alarms.add(t)
        if t in FAULT:
            blamed.update(list(monitor.explain_one(readings))[:2])
    monitor.learn_one(readings)  # alarms too: the monitor keeps them out of its model

caught = len(alarms.intersection(FAULT)) / len(FAULT)
false_alarms = len(alarms.difference(FAULT)) / (3000 - len(FAULT))
suspects = sorted(name for name, _ in blamed.most_common(2))
print(f"Alarms on {caught:.0%} of the faulty events, and on {false_alarms:.1%} of the others.")
print("To blame:", " and ".join(suspects))
