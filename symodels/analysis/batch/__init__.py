"""Solve one problem for each row of a table."""
