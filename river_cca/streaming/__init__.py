"""Rows to centred blocks: screening, fading, missing values and running moments."""
