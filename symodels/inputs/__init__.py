"""The keys of a problem, and their checked values."""
