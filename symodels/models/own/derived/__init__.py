"""The derivation of a user's model as a paper gives it: in its own names, case by case."""
