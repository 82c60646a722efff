"""What each paper prints, typed in as claims. Nothing here says whether a claim holds."""
