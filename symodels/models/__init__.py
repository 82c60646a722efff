"""One package per model, with all that is its own: formulation, search, slopes, plots, claims."""
