"""MSG and MEG (Arora et al. 2017). Start at `loop.py`, which follows Algorithm 1 line by line."""
