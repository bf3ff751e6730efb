"""Hotelling's T² of one view, with a limit that sets itself."""
