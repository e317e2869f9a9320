"""Laws of τ that follow from the law of one step, with no sampling."""
