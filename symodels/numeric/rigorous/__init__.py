"""Proofs by interval arithmetic on the working form: enclosures, and branch and bound on them.

Every bound is rounded outwards, and every quadrature error is enclosed. Two things are assumed:
IEEE 754 doubles that round to nearest, and `functions.LIBRARY_ERROR`.
"""
