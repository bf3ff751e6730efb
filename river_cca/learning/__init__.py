"""The loop that every method shares: collect rows, hand blocks to a solver, keep a snapshot."""
