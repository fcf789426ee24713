"""LP followers whose costs are fixed, as in the paper."""
