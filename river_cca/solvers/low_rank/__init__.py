"""Second moments in O(dK) memory, for solvers that hold no d × d matrix."""
