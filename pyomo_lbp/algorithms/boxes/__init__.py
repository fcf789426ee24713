"""The search over the ranges of a few leader variables, under strong duality."""
