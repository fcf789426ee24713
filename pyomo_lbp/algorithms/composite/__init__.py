"""Solves that are made of solves, and the choice among them."""
