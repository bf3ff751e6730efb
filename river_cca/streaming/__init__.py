"""Rows to centred blocks: gaps, outliers, fading, windows, and when to solve."""
