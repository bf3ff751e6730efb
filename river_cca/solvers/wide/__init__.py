"""The solver of `WideCCA`."""
