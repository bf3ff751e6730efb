"""Blocks to a pair of subspaces, one folder for each family of methods."""
