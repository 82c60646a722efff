"""A declaration's formulas: for people to read, as functions for SciPy, and as source."""
