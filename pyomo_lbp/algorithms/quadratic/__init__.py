"""Programs with a convex leader, or with followers that are quadratic or play a game.

They are programs with prices whose faces are QPs. These modules register the few steps that differ, and are
imported here so that no `QuadraticPolyhedra` can exist without them.
"""

from pyomo_lbp.algorithms.quadratic import outer, polyhedra, search  # noqa: F401
