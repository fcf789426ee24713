"""Prices over followers with integer variables."""
