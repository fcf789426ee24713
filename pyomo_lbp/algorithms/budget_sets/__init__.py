"""Worst cases over a budget set, by a search of its vertices."""
