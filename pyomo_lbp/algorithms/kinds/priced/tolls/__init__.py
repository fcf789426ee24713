"""Tolls on followers that each take a shortest path."""
