"""Results as text, plots and documents."""
