"""The Gaussian model of a stream with gaps. Each module builds on those before it.

- `extrapolation` says how much of a slope to carry beyond the range that it was fitted on.
- `chain` writes a joint law as a chain of regressions.
- `em` fits that chain to rows with gaps.
- `joint` is the model: which features are in it, and how it learns and merges.
- `newcomers` keeps a feature's first rows, for a fit in batch.
- `absentees` keeps the law from when a feature stopped reporting.
- `opening` spares a stream with lags the whole model, if its only gaps are its first events' past.
"""
