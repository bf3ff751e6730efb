"""The dense step, whose preconditioner is a low-rank covariance."""
