"""What all models share: keys, problems, compiled structures and results."""
