"""Generators of models of a realistic size."""
