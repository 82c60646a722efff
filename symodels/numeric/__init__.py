"""Compiled functions, quadrature, solvers and checks. This layer knows no inventory."""
