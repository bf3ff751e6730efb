"""Dicts and frames to rows. All input is checked here, and only here are features named."""
