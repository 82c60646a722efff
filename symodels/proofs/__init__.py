"""Claims, and the provers and searches that judge them."""
