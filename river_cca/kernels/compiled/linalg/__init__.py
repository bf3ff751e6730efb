"""Products, factorisations and spectra."""

# ruff: noqa: F401
# mypy: ignore-errors

from river_cca.kernels.compiled.blas import product
from river_cca.kernels.compiled.linalg.eigenpairs import leading_eigenpairs
from river_cca.kernels.compiled.linalg.singular import (
    canonical_mixes,
    canonical_pairs,
    iterated_svd,
    truncated_svd,
    whitened_pairs,
    whitened_svd,
)
from river_cca.kernels.compiled.linalg.triangular import (
    cholesky,
    inverse_cholesky,
    inverse_root,
    orthonormal_mixes,
    solve_triangular,
)
