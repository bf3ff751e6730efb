"""`WideCCA`'s method: alternating least squares in O(dK) state, with a dense and a sparse step.

`iteration` has what the two steps share, and `learner` chooses between them.
"""
