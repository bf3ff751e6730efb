"""Simulated and bundled data. The benchmarks draw on it too."""
