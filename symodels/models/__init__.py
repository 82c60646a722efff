"""One package per paper: a short declaration, and the search that suits it."""

#: The public class for each value of ``model`` in a problem file.
CLASSES = {
    "rolling-eoq": "RollingEOQ",
    "finite-horizon": "FiniteHorizon",
    "seasonal-epq": "SeasonalEPQ",
    "discounted-epq": "DiscountedEPQ",
    "vmi": "VMI",
}
