"""Formulas, phases and the calculus on them. This layer knows SymPy and no solver."""
