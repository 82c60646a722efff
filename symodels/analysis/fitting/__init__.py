"""From dated sales to a demand formula, or to each store's demand by weekday."""
