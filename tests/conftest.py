import gc

# SymPy's caches hold millions of lasting objects, which each full collection walks in vain.
gc.set_threshold(200_000)
