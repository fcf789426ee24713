"""Seeded families of tiny problems: each kind of problem, crossed with each change to it."""
