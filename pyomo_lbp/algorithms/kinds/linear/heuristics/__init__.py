"""Primal heuristics over faces. Nothing here proves anything."""
