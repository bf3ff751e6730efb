"""The rival methods that the benchmarks compare with."""
