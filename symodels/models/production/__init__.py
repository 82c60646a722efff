"""What the two production models share: a first run from time 0, within a fixed season."""
