"""The sparse step, which touches only the features that occur in a block."""
