"""`WideCCA`'s method: alternating least squares in O(dK) state, with a dense and a sparse step.

`iteration` has what the two steps share, and `handover` chooses between them and turns one's
state into the other's. The sparse step alone would serve dense events too, but it misses much of a
relation among strongly correlated features: `benchmarks/wide_steps.py` measures how much.
"""
