"""The kernels in NumPy: their specification, their test oracle and their fallback."""
