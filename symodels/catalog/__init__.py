"""What needs the list of models: loading, batches from files, fitted files and the audits."""

#: The package under `symodels.models` and the class, for each value of ``model`` in a file.
CLASSES = {
    "rolling-eoq": ("rolling", "RollingEOQ"),
    "finite-horizon": ("finite", "FiniteHorizon"),
    "seasonal-epq": ("seasonal", "SeasonalEPQ"),
    "discounted-epq": ("discounted", "DiscountedEPQ"),
    "vmi": ("vmi", "VMI"),
}
