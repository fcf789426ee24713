"""A convex leader, or followers that are quadratic or play a game: priced programs whose faces are QPs."""

from pyomo_lbp.algorithms.kinds.quadratic import outer, polyhedra, search  # noqa: F401
